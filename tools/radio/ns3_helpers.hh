/* Shorter ways to trace, schedule and read packets in ns-3. */
#pragma once

#include <ns3/object.h>
#include <ns3/packet.h>
#include <ns3/simulator.h>

#include <functional>
#include <vector>

using Bytes = std::vector<uint8_t>;

inline Bytes bytes_of(const ns3::Ptr<const ns3::Packet> &packet)
{
	Bytes bytes(packet->GetSize());

	packet->CopyData(bytes.data(), bytes.size());
	return bytes;
}

/* Calls `action` whenever the trace source fires. */
template <typename... Arguments, typename Action>
void watch(ns3::Ptr<ns3::Object> source, const char *name, Action action)
{
	ns3::Callback<void, Arguments...> callback(std::function<void(Arguments...)>{action});

	NS_ABORT_MSG_UNLESS(source->TraceConnectWithoutContext(name, callback), name);
}

inline ns3::EventId after(const ns3::Time &delay, const std::function<void()> &action)
{
	return ns3::Simulator::Schedule(delay, action);
}

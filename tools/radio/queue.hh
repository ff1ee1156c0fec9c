/* A radio's queue, which drops what it has no room for. */
#pragma once

#include "tools/radio/ns3_helpers.hh"

#include <ns3/adhoc-wifi-mac.h>

#include <deque>
#include <functional>

class QueueingMac : public ns3::AdhocWifiMac
{
public:
	static ns3::TypeId GetTypeId();

	void limit(unsigned int packets, const ns3::Time &age);
	void Enqueue(ns3::Ptr<ns3::Packet> packet, ns3::Mac48Address to) override;
	unsigned int length() const;

	/* If set, the frames that it picks are sent before the rest. */
	std::function<bool(const Bytes &)> is_control;
	uint64_t drops = 0;

private:
	struct Frame {
		ns3::Ptr<ns3::Packet> packet;
		ns3::Mac48Address to;
		ns3::Time expires;
	};

	void feed();

	std::deque<Frame> control, data;
	unsigned int most_packets = 0;
	ns3::Time most_age;
};

#include "tools/radio/queue.hh"

#include <ns3/txop.h>
#include <ns3/wifi-mac-queue.h>

using namespace ns3;

TypeId QueueingMac::GetTypeId()
{
	static const TypeId id = TypeId("braid::QueueingMac")
					 .SetParent<AdhocWifiMac>()
					 .AddConstructor<QueueingMac>();

	return id;
}

void QueueingMac::limit(unsigned int packets, const Time &age)
{
	const auto sending = GetTxop()->GetWifiMacQueue();

	most_packets = packets;
	most_age = age;
	sending->SetMaxDelay(age);
	watch<uint32_t, uint32_t>(sending, "PacketsInQueue", [this](auto, auto left) {
		if (left == 0)
			after(Time(0), [this] { feed(); });
	});
}

void QueueingMac::Enqueue(Ptr<Packet> packet, Mac48Address to)
{
	(is_control && is_control(bytes_of(packet)) ? control : data)
		.push_back({packet, to, Simulator::Now() + most_age});
	if (control.size() + data.size() > most_packets) {
		(data.empty() ? control : data).pop_back();
		drops++;
	}
	feed();
}

unsigned int QueueingMac::length() const
{
	return control.size() + data.size();
}

/* ns-3's own queue holds only the frame that is being sent. */
void QueueingMac::feed()
{
	while (length() > 0 && GetTxop()->GetWifiMacQueue()->IsEmpty()) {
		auto &band = control.empty() ? data : control;
		const Frame frame = band.front();

		band.pop_front();
		if (Simulator::Now() < frame.expires)
			AdhocWifiMac::Enqueue(frame.packet, frame.to);
		else
			drops++;
	}
}

/* ns-3's own DSR, AODV and OLSR, with their default settings. */
#include "tools/radio/protocol.hh"

#include <ns3/aodv-helper.h>
#include <ns3/arp-cache.h>
#include <ns3/dsr-helper.h>
#include <ns3/dsr-main-helper.h>
#include <ns3/inet-socket-address.h>
#include <ns3/internet-stack-helper.h>
#include <ns3/ipv4-address-helper.h>
#include <ns3/ipv4-interface.h>
#include <ns3/ipv4-l3-protocol.h>
#include <ns3/olsr-helper.h>
#include <ns3/traffic-control-helper.h>
#include <ns3/udp-socket-factory.h>
#include <ns3/wifi-mac.h>

using namespace ns3;

namespace
{
/* Whether the frame, from its LLC header on, is a route request that has not been relayed yet. */
bool starts_discovery(const Bytes &frame)
{
	constexpr size_t PROTOCOL = 8 + 9, TRANSPORT = 8 + 20, MESSAGE = TRANSPORT + 8;
	constexpr uint8_t UDP = 17, DSR = 48, REQUEST = 1, DSR_LENGTH_WITH_ONE_NODE = 10;
	constexpr unsigned int AODV_PORT = 654;

	if (frame.size() < MESSAGE + 4 || frame[MESSAGE] != REQUEST)
		return false;
	if (frame[PROTOCOL] == DSR)
		return frame[MESSAGE + 1] == DSR_LENGTH_WITH_ONE_NODE;
	return frame[PROTOCOL] == UDP &&
	       256U * frame[TRANSPORT + 2] + frame[TRANSPORT + 3] == AODV_PORT &&
	       frame[MESSAGE + 3] == 0;
}

/* With NeighborCacheHelper's kind of entry, AODV would ignore the radio's reports of failure. */
void fill_arp_cache(const World &world, unsigned int node)
{
	const auto cache =
		world.nodes.Get(node)->GetObject<Ipv4L3Protocol>()->GetInterface(1)->GetArpCache();

	for (unsigned int other = 0; other < world.plan.node_count; other++) {
		ArpCache::Entry *entry = cache->Add(Ipv4Address(address_of(other)));

		entry->SetMacAddress(world.radios.Get(other)->GetAddress());
		entry->MarkPermanent();
	}
}

void install_stacks(World &world, enum routing routing)
{
	InternetStackHelper stack;

	stack.SetIpv6StackInstall(false);
	if (routing == ROUTING_AODV)
		stack.SetRoutingHelper(AodvHelper());
	else if (routing == ROUTING_OLSR)
		stack.SetRoutingHelper(OlsrHelper());
	stack.Install(world.nodes);
	if (routing == ROUTING_DSR) {
		DsrHelper dsr;

		DsrMainHelper().Install(dsr, world.nodes);
	}
	Ipv4AddressHelper(Ipv4Address(address_of(0) - 1), "255.255.0.0").Assign(world.radios);
	/* braid needs no ARP and has only the radio's queue, so these get the same. */
	for (unsigned int node = 0; node < world.plan.node_count; node++)
		fill_arp_cache(world, node);
	TrafficControlHelper().Uninstall(world.radios);
}

class Baseline : public Protocol
{
public:
	Baseline(World &world, enum routing routing)
	{
		install_stacks(world, routing);
		for (unsigned int node = 0; node < world.plan.node_count; node++) {
			auto socket = Socket::CreateSocket(world.nodes.Get(node),
							   UdpSocketFactory::GetTypeId());

			socket->Bind(InetSocketAddress(Ipv4Address::GetAny(), TRAFFIC_PORT));
			socket->SetRecvCallback(MakeCallback(&Baseline::receive, this));
			sockets.push_back(socket);
			watch<Ptr<const Packet>>(
				world.radio(node)->GetMac(), "MacTx", [this](const auto &packet) {
					requests += starts_discovery(bytes_of(packet));
				});
		}
	}

	void send(const Flow &flow, const Bytes &payload) override
	{
		sockets[flow.from]->SendTo(
			payload.data(), payload.size(), 0,
			InetSocketAddress(Ipv4Address(address_of(flow.to)), TRAFFIC_PORT));
	}

	uint64_t discoveries() const override
	{
		return requests;
	}

private:
	void receive(Ptr<Socket> socket)
	{
		while (const Ptr<Packet> packet = socket->Recv())
			deliver(socket->GetNode()->GetId(), bytes_of(packet));
	}

	std::vector<Ptr<Socket>> sockets;
	uint64_t requests = 0;
};
} // namespace

std::unique_ptr<Protocol> make_baseline(World &world, enum routing routing)
{
	return std::make_unique<Baseline>(world, routing);
}

/* Puts a station on each radio. Only frames, time and the radio's own figures pass through here. */
#include "tools/radio/traffic.hh"

extern "C" {
#include "tools/radio/station.h"
}

#include <ns3/random-variable-stream.h>
#include <ns3/wifi-mpdu.h>
#include <ns3/wifi-phy.h>

#include <net/ethernet.h>
#include <netinet/ip.h>
#include <netinet/udp.h>

using namespace ns3;

namespace
{
/* Every gateway announces this address, as real ones do a default route. */
constexpr uint32_t GATEWAY_ADDRESS = 0xc6130001;

std::array<uint8_t, ETH_ALEN> octets(Mac48Address address)
{
	std::array<uint8_t, ETH_ALEN> out{};

	address.CopyTo(out.data());
	return out;
}

class Adapter
{
public:
	Adapter(World &world, unsigned int node, uint32_t seed, Protocol &host_)
	    : host(host_), number(node), radio(world.radio(node)), mac(world.mac(node)),
	      noise(CreateObject<NormalRandomVariable>()), noise_db(world.plan.signal_noise_db)
	{
		const scenario &plan = world.plan;
		station_settings settings{};

		settings.id = node + 1;
		mac->GetAddress().CopyTo(settings.mac);
		settings.address = address_of(node);
		if (std::count(plan.gateways, plan.gateways + plan.gateway_count, node + 1) > 0)
			settings.gateway_address = GATEWAY_ADDRESS;
		settings.bit_rate_bps = 1e6 * plan.rate_mbps;
		settings.mtu = radio->GetMtu();
		settings.queue_limit = plan.queue_packets;
		settings.seed = seed;
		settings.policy = plan.policy;
		settings.hooks = {transmit, deliver, queue_packets, this};
		own = station_create(&settings, 0);
		/* As the data plane does. */
		mac->is_control = [](const Bytes &frame) { return !Traffic::is_data(frame); };
		noise->SetStream(STREAM_NOISE + node);
		listen();
		wake_at(0);
	}

	Adapter(const Adapter &) = delete;
	Adapter &operator=(const Adapter &) = delete;

	~Adapter()
	{
		station_destroy(own);
	}

	/* The station, for a call or two. It runs once the present event is over. */
	station *enter()
	{
		station_set_time(own, Simulator::Now().GetMicroSeconds());
		wake_at(Simulator::Now().GetMicroSeconds());
		return own;
	}

	station *own;

private:
	void wake_at(int64_t time_us)
	{
		if (time_us >= wake_us)
			return;
		wake_us = time_us;
		Simulator::Remove(wake);
		wake = after(std::max(MicroSeconds(time_us) - Simulator::Now(), Time(0)), [this] {
			wake_us = NEVER;
			station_set_time(own, Simulator::Now().GetMicroSeconds());
			wake_at(station_run(own));
		});
	}

	void listen()
	{
		radio->SetPromiscReceiveCallback(MakeCallback(&Adapter::receive, this));
		watch<Ptr<const Packet>, uint16_t, WifiTxVector, MpduInfo, SignalNoiseDbm,
		      uint16_t>(radio->GetPhy(), "MonitorSnifferRx",
				[this](const auto &, auto, const auto &, auto, auto heard, auto) {
					last_dbm = heard.signal + noise_db * noise->GetValue();
				});
		watch<Ptr<const WifiMpdu>>(mac, "AckedMpdu", [this](const auto &mpdu) {
			const auto to = octets(mpdu->GetHeader().GetAddr1());

			station_signal(enter(), to.data(), last_dbm);
			station_transmitted(own, to.data(), true);
		});
		watch<WifiMacDropReason, Ptr<const WifiMpdu>>(
			mac, "DroppedMpdu", [this](auto reason, const auto &mpdu) {
				if (reason == WIFI_MAC_DROP_REACHED_RETRY_LIMIT)
					station_transmitted(
						enter(),
						octets(mpdu->GetHeader().GetAddr1()).data(), false);
			});
	}

	/* The only callback that tells where a frame was addressed to, which its tag covers. */
	bool receive(Ptr<NetDevice> /* device */, Ptr<const Packet> packet, uint16_t type,
		     const Address &from, const Address &to, NetDevice::PacketType kind)
	{
		if (kind == NetDevice::PACKET_OTHERHOST)
			return false;

		Bytes frame(ETH_HLEN + packet->GetSize());
		ether_header header{};

		to.CopyTo(header.ether_dhost);
		from.CopyTo(header.ether_shost);
		header.ether_type = htons(type);
		memcpy(frame.data(), &header, ETH_HLEN);
		packet->CopyData(frame.data() + ETH_HLEN, packet->GetSize());
		station_receive(enter(), frame.data(), frame.size());
		station_signal(own, header.ether_shost, last_dbm);
		return true;
	}

	static void transmit(void *context, const uint8_t *frame, size_t size)
	{
		ether_header header{};
		Mac48Address to;

		memcpy(&header, frame, ETH_HLEN);
		to.CopyFrom(header.ether_dhost);
		static_cast<Adapter *>(context)->radio->Send(
			Create<Packet>(frame + ETH_HLEN, size - ETH_HLEN), to,
			ntohs(header.ether_type));
	}

	static void deliver(void *context, const uint8_t *packet, size_t size)
	{
		const auto *self = static_cast<Adapter *>(context);

		self->host.deliver(self->number, {packet, packet + size});
	}

	static unsigned int queue_packets(void *context)
	{
		return static_cast<Adapter *>(context)->mac->length();
	}

	Protocol &host;
	unsigned int number;
	Ptr<WifiNetDevice> radio;
	Ptr<QueueingMac> mac;
	Ptr<NormalRandomVariable> noise;
	double noise_db, last_dbm = 0;
	EventId wake;
	int64_t wake_us = NEVER;
};

class Braid : public Protocol
{
public:
	Braid(World &world, uint32_t seed)
	{
		for (unsigned int node = 0; node < world.plan.node_count; node++)
			adapters.push_back(std::make_unique<Adapter>(world, node, seed, *this));
	}

	void send(const Flow &flow, const Bytes &payload) override
	{
		struct {
			iphdr ip;
			udphdr udp;
		} head{};
		Bytes packet(sizeof(head));

		head.ip.version = IPVERSION;
		head.ip.ihl = sizeof(head.ip) / 4;
		head.ip.tot_len = htons(sizeof(head) + payload.size());
		head.ip.protocol = IPPROTO_UDP;
		head.ip.saddr = htonl(address_of(flow.from));
		head.ip.daddr = htonl(flow.to_gateway ? GATEWAY_ADDRESS : address_of(flow.to));
		head.udp.dest = htons(TRAFFIC_PORT);
		head.udp.len = htons(sizeof(head.udp) + payload.size());
		memcpy(packet.data(), &head, sizeof(head));
		packet.insert(packet.end(), payload.begin(), payload.end());
		station_send(adapters[flow.from]->enter(), packet.data(), packet.size(),
			     mix64(flow.number + 1));
	}

	uint64_t discoveries() const override
	{
		return sum(station_discoveries);
	}

	uint64_t split_packets() const override
	{
		return sum(station_split_packets);
	}

	double link_lifetime_s(unsigned int node, unsigned int other) override
	{
		station_set_time(adapters[node]->own, Simulator::Now().GetMicroSeconds());
		return station_link_lifetime_s(adapters[node]->own, other + 1);
	}

private:
	uint64_t sum(uint64_t (*count)(const station *)) const
	{
		uint64_t total = 0;

		for (const auto &adapter : adapters)
			total += count(adapter->own);
		return total;
	}

	std::vector<std::unique_ptr<Adapter>> adapters;
};
} // namespace

std::unique_ptr<Protocol> make_braid(World &world, uint32_t seed)
{
	return std::make_unique<Braid>(world, seed);
}

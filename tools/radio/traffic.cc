#include "tools/radio/traffic.hh"

using namespace ns3;

namespace
{
/* A payload ends with this. */
struct Stamp {
	uint64_t packet;
	uint64_t mark = 0x6272616964666c6f;
};

constexpr unsigned int DRAWS_MAX = 1000;

/* Flows that were timed to the microsecond would meet in the same way for a whole run. */
constexpr double JITTER = 0.1;

Stamp stamp_of(const Bytes &bytes)
{
	Stamp stamp{0, 0};

	if (bytes.size() >= sizeof(stamp))
		memcpy(&stamp, &bytes[bytes.size() - sizeof(stamp)], sizeof(stamp));
	return stamp;
}

double now_s()
{
	return Simulator::Now().GetSeconds();
}
} // namespace

Traffic::Traffic(const World &world_, Protocol &protocol_)
    : world(world_), protocol(protocol_), random(CreateObject<UniformRandomVariable>()),
      sending_until_s(world.plan.node_count, -1)
{
	const scenario &plan = world.plan;
	const double first_s = plan.setup_packets_per_second > 0 ? 0 : plan.setup_s;

	random->SetStream(STREAM_TRAFFIC);
	protocol.deliver = [this](unsigned int node, const Bytes &bytes) { receive(node, bytes); };
	for (const flow_group *group = plan.groups; group < plan.groups + plan.group_count;
	     group++) {
		after(Seconds(group->start_s > 0 ? plan.setup_s + group->start_s : first_s),
		      [this, group] {
			      for (unsigned int i = 0; i < group->count; i++)
				      start(*group);
			      if (group->mean_duration_s > 0)
				      keep_starting(*group);
		      });
	}
}

bool Traffic::is_data(const Bytes &bytes)
{
	return stamp_of(bytes).mark == Stamp{}.mark;
}

/* Ends left to chance are a pair with a path between them and an idle source, if there is one. */
Flow Traffic::draw_ends(const flow_group &group)
{
	const scenario &plan = world.plan;
	Flow flow{static_cast<unsigned int>(outcomes.size()), 0, 0, group.to == ANY_GATEWAY,
		  group.both_ways};
	auto node = [&](unsigned int given) {
		return given != ANY_NODE ? given - 1 : random->GetInteger(0, plan.node_count - 1);
	};

	for (unsigned int draws = 0;; draws++) {
		flow.from = node(group.from);

		const auto hops = world.hops_from(flow.from);
		auto nearer = [&](unsigned int a, unsigned int b) {
			return hops[a - 1] < hops[b - 1];
		};

		flow.to =
			node(flow.to_gateway
				     ? *std::min_element(plan.gateways,
							 plan.gateways + plan.gateway_count, nearer)
				     : group.to);
		if (flow.to != flow.from &&
		    (draws >= DRAWS_MAX || (hops[flow.to] != World::UNREACHABLE &&
					    (group.near == ANY_NODE || flow.to + 1 == group.near) &&
					    (group.from != ANY_NODE || draws >= DRAWS_MAX / 2 ||
					     sending_until_s[flow.from] < now_s()))))
			return flow;
	}
}

void Traffic::start(const flow_group &group)
{
	const scenario &plan = world.plan;
	const Flow flow = draw_ends(group);
	const double gap_s = 1 / group.packets_per_second;
	double end_s = plan.setup_s + plan.seconds;

	if (group.mean_duration_s > 0)
		end_s = std::min(end_s,
				 now_s() - group.mean_duration_s * log1p(-random->GetValue()));
	sending_until_s[flow.from] = end_s;
	outcomes.push_back({flow.from + 1, flow.to_gateway ? ANY_GATEWAY : flow.to + 1, 0, 0, 0});
	after(Seconds(random->GetValue(0, std::max(gap_s, 1.0))),
	      [=] { send(flow, gap_s, end_s); });
}

void Traffic::keep_starting(const flow_group &group)
{
	const double gap_s = group.mean_duration_s / group.count;

	if (now_s() + gap_s >= world.plan.setup_s + world.plan.seconds)
		return;
	after(Seconds(gap_s), [this, &group] {
		start(group);
		keep_starting(group);
	});
}

void Traffic::send_packet(const Flow &flow)
{
	const bool measured = now_s() >= world.plan.setup_s;
	const Stamp stamp{sent.size()};
	Bytes payload(measured ? world.plan.packet_bytes : PACKET_BYTES_LEAST);

	memcpy(&payload[payload.size() - sizeof(stamp)], &stamp, sizeof(stamp));
	sent.push_back({flow, now_s(), measured});
	outcomes[flow.number].sent += measured;
	protocol.send(flow, payload);
}

void Traffic::send(Flow flow, double gap_s, double end_s)
{
	const scenario &plan = world.plan;
	double wait_s = gap_s;

	if (now_s() >= end_s)
		return;
	send_packet(flow);
	if (now_s() < plan.setup_s)
		wait_s =
			std::min(1 / plan.setup_packets_per_second, plan.setup_s - now_s() + gap_s);
	after(Seconds(wait_s * random->GetValue(1 - JITTER, 1 + JITTER)),
	      [=] { send(flow, gap_s, end_s); });
}

void Traffic::receive(unsigned int node, const Bytes &bytes)
{
	if (!is_data(bytes))
		return;

	Sent &packet = sent.at(stamp_of(bytes).packet);

	/* Not at once, as a station may not be called from its own hook. */
	if (packet.flow.both_ways)
		after(Seconds(0), [this, back = Flow{packet.flow.number, node, packet.flow.from,
						     false, false}] { send_packet(back); });
	packet.flow.both_ways = false;
	if (!packet.awaited)
		return;
	packet.awaited = false;
	outcomes[packet.flow.number].received++;
	outcomes[packet.flow.number].delay_s += now_s() - packet.time_s;
}

/* Runs the scenario, and measures it in the same way for every protocol. */
extern "C" {
#include "tools/radio/experiment.h"
}

#include "tools/radio/traffic.hh"

#include <ns3/rng-seed-manager.h>
#include <ns3/wifi-mac.h>
#include <ns3/wifi-mpdu.h>
#include <ns3/wifi-remote-station-manager.h>

using namespace ns3;

namespace
{
/* For the last packets to arrive. */
constexpr double DRAIN_S = 2;

void watch_radio(const Ptr<WifiNetDevice> &radio, tally &counts)
{
	watch<Ptr<const Packet>>(radio->GetMac(), "MacTx", [&counts](const auto &packet) {
		if (Traffic::is_data(bytes_of(packet)))
			return;
		counts.control_frames++;
		counts.control_bytes += packet->GetSize();
	});
	for (const char *unanswered : {"MacTxRtsFailed", "MacTxDataFailed"})
		watch<Mac48Address>(radio->GetRemoteStationManager(), unanswered,
				    [&counts](auto) { counts.collisions++; });
	watch<WifiMacDropReason, Ptr<const WifiMpdu>>(
		radio->GetMac(), "DroppedMpdu",
		[&counts](auto, const auto &) { counts.retry_drops++; });
}

/* Holds the protocol's forecasts of link lifetimes against what the links then do. */
class Forecasts
{
public:
	Forecasts(const World &world_, Protocol &protocol_) : world(world_), protocol(protocol_)
	{
		if (world.plan.movement != MOVEMENT_NONE)
			after(Seconds(world.plan.setup_s), [this] { look(0); });
	}

	std::vector<double> errors;

private:
	static constexpr unsigned int LOOKS_PER_SECOND = 10;

	struct Forecast {
		double made_s, lifetime_s;
	};

	void look(unsigned int looks)
	{
		const double now_s = Simulator::Now().GetSeconds();

		for (auto &[link, forecasts] : open) {
			if (forecasts.empty() || world.in_range(link.first, link.second))
				continue;
			for (const Forecast &forecast : forecasts)
				errors.push_back(std::abs(
					forecast.lifetime_s / (now_s - forecast.made_s) - 1));
			forecasts.clear();
		}
		if (looks % LOOKS_PER_SECOND == 0)
			ask(now_s);
		after(Seconds(1.0 / LOOKS_PER_SECOND), [this, looks] { look(looks + 1); });
	}

	void ask(double now_s)
	{
		for (unsigned int node = 0; node < world.plan.node_count; node++) {
			for (unsigned int other = 0; other < world.plan.node_count; other++) {
				const double lifetime_s =
					world.in_range(node, other)
						? protocol.link_lifetime_s(node, other)
						: NAN;

				if (std::isfinite(lifetime_s))
					open[{node, other}].push_back({now_s, lifetime_s});
			}
		}
	}

	const World &world;
	Protocol &protocol;
	std::map<std::pair<unsigned int, unsigned int>, std::vector<Forecast>> open;
};

double median(std::vector<double> values)
{
	std::sort(values.begin(), values.end());
	return values.empty() ? NAN : values[values.size() / 2];
}
} // namespace

/* Nothing is torn down: ns-3's DSR aborts in Simulator::Destroy(). */
void experiment_run(const struct experiment *experiment, struct outcome *outcome)
{
	const scenario &plan = *experiment->scenario;

	RngSeedManager::SetRun(experiment->seed);

	auto &world = *new World(plan);
	auto &protocol =
		*(experiment->routing == ROUTING_BRAID ? make_braid(world, experiment->seed)
						       : make_baseline(world, experiment->routing))
			 .release();
	auto &traffic = *new Traffic(world, protocol);
	const Forecasts forecasts(world, protocol);
	auto run_for = [&](double seconds) {
		Simulator::Stop(Seconds(seconds));
		Simulator::Run();
		outcome->whole.discoveries = protocol.discoveries();
		outcome->whole.split_packets = protocol.split_packets();
		outcome->whole.queue_drops = 0;
		for (unsigned int node = 0; node < plan.node_count; node++)
			outcome->whole.queue_drops += world.mac(node)->drops;
	};

	for (unsigned int node = 0; node < plan.node_count; node++)
		watch_radio(world.radio(node), outcome->whole);
	run_for(plan.setup_s);
	outcome->setup = outcome->whole;
	run_for(plan.seconds + DRAIN_S);
	outcome->flow_count = traffic.outcomes.size();
	outcome->flows = traffic.outcomes.data();
	outcome->lifetime_count = forecasts.errors.size();
	outcome->lifetime_error = median(forecasts.errors);
}

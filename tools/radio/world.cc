#include "tools/radio/world.hh"

#include <ns3/constant-rate-wifi-manager.h>
#include <ns3/double.h>
#include <ns3/interference-helper.h>
#include <ns3/mobility-helper.h>
#include <ns3/mobility-model.h>
#include <ns3/pointer.h>
#include <ns3/propagation-delay-model.h>
#include <ns3/propagation-loss-model.h>
#include <ns3/rectangle.h>
#include <ns3/string.h>
#include <ns3/uinteger.h>
#include <ns3/wifi-utils.h>
#include <ns3/yans-wifi-channel.h>
#include <ns3/yans-wifi-helper.h>
#include <ns3/yans-wifi-phy.h>

using namespace ns3;

namespace
{
/* The radio of ns-2, which the papers used. */
constexpr double FREQUENCY_HZ = 914e6;
constexpr double ANTENNA_HEIGHT_M = 1.5;

/* The transmit power is set so that a frame arrives this strong at the end of its range. */
constexpr double EDGE_DBM = -85;

/* So that a node at the very end of a range is within it. */
constexpr double SLACK_DB = 1e-6;

/* Slower, and random waypoints would bring ever more nodes to a standstill. */
constexpr double LEAST_SPEED_SHARE = 0.05;

/* ns-3 sends every frame to every radio. Leaving out those too far to sense it is much faster. */
class NearbyPhy : public YansWifiPhy
{
public:
	static TypeId GetTypeId()
	{
		static const TypeId id = TypeId("braid::NearbyPhy")
						 .SetParent<YansWifiPhy>()
						 .AddConstructor<NearbyPhy>();

		return id;
	}

	void StartTx(Ptr<const WifiPpdu> ppdu, const WifiTxVector & /* vector */) override
	{
		const Vector here = place->GetPosition();
		const Time duration = ppdu->GetTxDuration();

		for (NearbyPhy *other : all) {
			if (other == this ||
			    CalculateDistance(here, other->place->GetPosition()) > reach_m)
				continue;
			Simulator::ScheduleWithContext(
				other->GetDevice()->GetNode()->GetId(),
				delay->GetDelay(place, other->place), &NearbyPhy::arrive, other,
				ppdu, duration,
				loss->CalcRxPower(GetTxPowerStart(), place, other->place));
		}
	}

	static inline std::vector<NearbyPhy *> all;
	static inline Ptr<PropagationLossModel> loss;
	static inline Ptr<PropagationDelayModel> delay;
	static inline double reach_m;
	Ptr<MobilityModel> place;

private:
	/* A frame too weak to decode only interferes, and keeps the channel busy. */
	void arrive(const Ptr<const WifiPpdu> &ppdu, const Time &duration, double dbm)
	{
		RxPowerWattPerChannelBand watts{{{0, 0}, DbmToW(dbm)}};

		if (dbm >= EDGE_DBM - SLACK_DB) {
			StartReceivePreamble(ppdu->Copy(), watts, duration);
		} else {
			m_interference->Add(ppdu, ppdu->GetTxVector(), duration, watts);
			SwitchMaybeToCcaBusy(ppdu);
		}
	}
};

struct NearbyPhyHelper : YansWifiPhyHelper {
	NearbyPhyHelper()
	{
		m_phy.at(0).SetTypeId(NearbyPhy::GetTypeId());
	}
};

/* ns-3 repeats an unanswered RTS until its frame expires. 802.11, and ns-2, give up. */
class LimitedRtsManager : public ConstantRateWifiManager
{
public:
	static TypeId GetTypeId()
	{
		static const TypeId id = TypeId("braid::LimitedRtsManager")
						 .SetParent<ConstantRateWifiManager>()
						 .AddConstructor<LimitedRtsManager>();

		return id;
	}

	static inline unsigned int limit;

private:
	void DoReportRtsFailed(WifiRemoteStation * /* station */) override
	{
		unanswered++;
	}

	void DoReportRtsOk(WifiRemoteStation * /* station */, double /* snr */, WifiMode /* mode */,
			   double /* snr */) override
	{
		unanswered = 0;
	}

	void DoReportFinalRtsFailed(WifiRemoteStation * /* station */) override
	{
		unanswered = 0;
	}

	bool DoNeedRetransmission(WifiRemoteStation * /* station */, Ptr<const Packet> /* packet */,
				  bool normally) override
	{
		return normally && unanswered < limit;
	}

	unsigned int unanswered = 0;
};

Ptr<PropagationLossModel> make_loss(enum propagation kind)
{
	if (kind == PROPAGATION_FREE_SPACE)
		return CreateObjectWithAttributes<FriisPropagationLossModel>(
			"Frequency", DoubleValue(FREQUENCY_HZ));
	return CreateObjectWithAttributes<TwoRayGroundPropagationLossModel>(
		"Frequency", DoubleValue(FREQUENCY_HZ), "HeightAboveZ",
		DoubleValue(ANTENNA_HEIGHT_M));
}

double gain_db(double metres)
{
	ObjectFactory places("ns3::ConstantPositionMobilityModel");
	auto far = places.Create<MobilityModel>();

	far->SetPosition({metres, 0, 0});
	return NearbyPhy::loss->CalcRxPower(0, places.Create<MobilityModel>(), far);
}

PointerValue uniform(double least, double most)
{
	return {CreateObjectWithAttributes<UniformRandomVariable>("Min", DoubleValue(least), "Max",
								  DoubleValue(most))};
}

Ptr<PositionAllocator> anywhere(point area_m)
{
	return CreateObjectWithAttributes<RandomRectanglePositionAllocator>(
		"X", uniform(0, area_m.x), "Y", uniform(0, area_m.y));
}

void choose_movement(MobilityHelper &helper, const scenario &plan)
{
	const auto speed = uniform(LEAST_SPEED_SHARE * plan.max_speed_mps, plan.max_speed_mps);

	if (plan.movement == MOVEMENT_WAYPOINT)
		helper.SetMobilityModel("ns3::RandomWaypointMobilityModel", "Speed", speed, "Pause",
					uniform(plan.pause_s, plan.pause_s), "PositionAllocator",
					PointerValue(anywhere(plan.area_m)));
	else if (plan.movement == MOVEMENT_WALK)
		helper.SetMobilityModel("ns3::RandomWalk2dMobilityModel", "Speed", speed, "Mode",
					StringValue("Time"), "Time", TimeValue(Seconds(plan.leg_s)),
					"Bounds",
					RectangleValue({0, plan.area_m.x, 0, plan.area_m.y}));
}

std::string mode_name(double mbps)
{
	return "DsssRate" + (mbps == 5.5 ? "5_5" : std::to_string(std::lround(mbps))) + "Mbps";
}
} // namespace

World::World(const scenario &plan_) : plan(plan_), nodes(plan.node_count)
{
	place_nodes();
	install_radios();
}

void World::place_nodes()
{
	auto places = CreateObject<ListPositionAllocator>();
	auto drawn = anywhere(plan.area_m);
	MobilityHelper helper;

	drawn->AssignStreams(STREAM_PLACES);
	for (unsigned int i = 0; i < plan.node_count; i++)
		places->Add(i < plan.placed_count
				    ? Vector(plan.positions[i].x, plan.positions[i].y, 0)
				    : drawn->GetNext());
	helper.SetPositionAllocator(places);
	choose_movement(helper, plan);
	helper.Install(nodes);
	helper.AssignStreams(nodes, STREAM_MOVEMENT);
}

void World::install_radios()
{
	NearbyPhyHelper phy;
	WifiMacHelper macs;
	WifiHelper wifi;

	NearbyPhy::loss = make_loss(plan.propagation);
	NearbyPhy::delay = CreateObject<ConstantSpeedPropagationDelayModel>();
	NearbyPhy::reach_m = plan.sense_range_m;
	LimitedRtsManager::limit = plan.rts_attempts;

	const double power_dbm = EDGE_DBM - gain_db(plan.range_m);
	const DoubleValue sensed_dbm(power_dbm + gain_db(plan.sense_range_m) - SLACK_DB);

	phy.SetChannel(CreateObject<YansWifiChannel>());
	phy.Set("TxPowerStart", DoubleValue(power_dbm));
	phy.Set("TxPowerEnd", DoubleValue(power_dbm));
	phy.Set("CcaEdThreshold", sensed_dbm);
	phy.Set("CcaSensitivity", sensed_dbm);
	phy.SetPreambleDetectionModel("ns3::ThresholdPreambleDetectionModel", "MinimumRssi",
				      DoubleValue(EDGE_DBM - SLACK_DB));
	macs.SetType(QueueingMac::GetTypeId().GetName());
	wifi.SetStandard(WIFI_STANDARD_80211b);
	wifi.SetRemoteStationManager(LimitedRtsManager::GetTypeId().GetName(), "DataMode",
				     StringValue(mode_name(plan.rate_mbps)), "ControlMode",
				     StringValue(mode_name(1)), "RtsCtsThreshold",
				     UintegerValue(plan.rts_cts ? 0 : UINT16_MAX));
	radios = wifi.Install(phy, macs, nodes);
	wifi.AssignStreams(radios, STREAM_RADIOS);

	for (unsigned int i = 0; i < plan.node_count; i++) {
		auto *own = PeekPointer(DynamicCast<NearbyPhy>(radio(i)->GetPhy()));

		mac(i)->limit(plan.queue_packets, Seconds(plan.queue_s));
		own->place = nodes.Get(i)->GetObject<MobilityModel>();
		NearbyPhy::all.push_back(own);
	}
}

Ptr<WifiNetDevice> World::radio(unsigned int node) const
{
	return DynamicCast<WifiNetDevice>(radios.Get(node));
}

Ptr<QueueingMac> World::mac(unsigned int node) const
{
	return DynamicCast<QueueingMac>(radio(node)->GetMac());
}

bool World::in_range(unsigned int node, unsigned int other) const
{
	return NearbyPhy::all[node]->place->GetDistanceFrom(NearbyPhy::all[other]->place) <=
	       plan.range_m;
}

std::vector<unsigned int> World::hops_from(unsigned int node) const
{
	std::vector<unsigned int> hops(plan.node_count, UNREACHABLE), reached{node};

	hops[node] = 0;
	for (size_t at = 0; at < reached.size(); at++) {
		for (unsigned int next = 0; next < plan.node_count; next++) {
			if (hops[next] != UNREACHABLE || !in_range(reached[at], next))
				continue;
			hops[next] = hops[reached[at]] + 1;
			reached.push_back(next);
		}
	}
	return hops;
}

/* The nodes, their movement and their radios: all that is the same for every protocol. */
#pragma once

extern "C" {
#include "tools/radio/scenario.h"
}

#include "tools/radio/queue.hh"

#include <ns3/net-device-container.h>
#include <ns3/node-container.h>
#include <ns3/wifi-net-device.h>

#include <vector>

class World
{
public:
	explicit World(const scenario &plan);

	ns3::Ptr<ns3::WifiNetDevice> radio(unsigned int node) const;
	ns3::Ptr<QueueingMac> mac(unsigned int node) const;
	bool in_range(unsigned int node, unsigned int other) const;

	/* The fewest hops to each node as they stand now, or UNREACHABLE. */
	std::vector<unsigned int> hops_from(unsigned int node) const;
	static constexpr unsigned int UNREACHABLE = ~0U;

	/* Here, unlike in a scenario, nodes count from 0. */
	const scenario &plan;
	ns3::NodeContainer nodes;
	ns3::NetDeviceContainer radios;

private:
	void place_nodes();
	void install_radios();
};

/* Each use has its own random numbers, so that one seed gives all protocols the same world. */
enum Stream : int64_t {
	STREAM_PLACES = 0,
	STREAM_TRAFFIC = 10,
	STREAM_MOVEMENT = 100000,
	STREAM_RADIOS = 200000,
	STREAM_NOISE = 300000,
};

/* Starts a scenario's flows, and counts what arrives. */
#pragma once

extern "C" {
#include "tools/radio/outcome.h"
}

#include "tools/radio/protocol.hh"

#include <ns3/random-variable-stream.h>

class Traffic
{
public:
	Traffic(const World &world, Protocol &protocol);

	/* Whether the bytes end with one of the flows' packets. */
	static bool is_data(const Bytes &bytes);

	std::vector<flow_outcome> outcomes;

private:
	Flow draw_ends(const flow_group &group);
	void start(const flow_group &group);
	void keep_starting(const flow_group &group);
	void send(Flow flow, double gap_s, double end_s);
	void send_packet(const Flow &flow);
	void receive(unsigned int node, const Bytes &bytes);

	struct Sent {
		Flow flow;
		double time_s;
		bool awaited;
	};

	const World &world;
	Protocol &protocol;
	ns3::Ptr<ns3::UniformRandomVariable> random;
	std::vector<Sent> sent;
	std::vector<double> sending_until_s; /* by node */
};

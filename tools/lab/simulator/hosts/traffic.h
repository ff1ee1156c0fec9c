/* One item of a scenario's traffic: downloads, repeated transfers, a UDP stream or pings. */
#pragma once

#include "tools/lab/simulator/hosts/flow.h"

struct traffic_settings {
	enum traffic_kind {
		TRAFFIC_CUBIC,
		TRAFFIC_BBR,
		TRAFFIC_UDP,
		TRAFFIC_PING
	} kind;
	struct flow flow; /* its hosts, meter and DSCP */
	unsigned int flow_count;
	int64_t start_us, stop_us;
	double every_us; /* between datagrams or transfers; 0 for TCP flows that last */
	uint64_t bytes;  /* of each of those */
};

void traffic_start(const struct traffic_settings *settings);

/* An experiment, as docs/radio.md describes its file. Nodes count from 1. */
#pragma once

#include "common/base/log.h"

#define SCENARIO_NODES_MAX 1000
#define SCENARIO_GROUPS_MAX 256
#define SCENARIO_GATEWAYS_MAX 16
#define SECONDS_LEAST 0.1
#define SECONDS_MAX 86400

/* ns-3's own protocols follow braid. */
enum routing {
	ROUTING_BRAID,
	ROUTING_DSR,
	ROUTING_AODV,
	ROUTING_OLSR,
};

/* A packet has room for its own stamp, and fits one 802.11 frame with any protocol's headers. */
#define PACKET_BYTES_LEAST 32
#define PACKET_BYTES_MOST 2048

/* In place of a node: one drawn at random, or whichever gateway the protocol picks. */
#define ANY_NODE 0
#define ANY_GATEWAY 0xffff

enum propagation {
	PROPAGATION_TWO_RAY,
	PROPAGATION_FREE_SPACE,
};

enum movement {
	MOVEMENT_NONE,
	MOVEMENT_WAYPOINT,
	MOVEMENT_WALK,
};

struct point {
	double x, y;
};

struct flow_group {
	unsigned int from, to;
	unsigned int near; /* the gateway that a drawn source is nearest to, or ANY_NODE */
	bool both_ways;    /* the node that gets a packet answers it with another */
	unsigned int count;
	double packets_per_second;
	double start_s;
	double mean_duration_s; /* if not 0, flows come and go, and `count` run on average */
};

struct scenario {
	double rate_mbps;
	bool rts_cts;
	unsigned int rts_attempts;
	enum propagation propagation;
	double range_m, sense_range_m;
	double signal_noise_db;
	unsigned int queue_packets;
	double queue_s;

	unsigned int node_count;
	unsigned int placed_count; /* the rest start anywhere in the area */
	struct point positions[SCENARIO_NODES_MAX];
	struct point area_m;
	unsigned int gateway_count;
	unsigned int gateways[SCENARIO_GATEWAYS_MAX];

	enum movement movement;
	double max_speed_mps, pause_s, leg_s;

	unsigned int packet_bytes;
	unsigned int group_count;
	struct flow_group groups[SCENARIO_GROUPS_MAX];

	double setup_s, setup_packets_per_second, seconds;
	struct policy_config *policy;
};

/*
 * `source` is a file or a built-in name. Each of `changes`, which ends with NULL, is a dotted path,
 * "=" and a value. Returns NULL on failure.
 */
struct scenario *scenario_load(const char *source, const char *const *changes, struct error *error);
void scenario_free(struct scenario *scenario);

/* The built-in scenarios' names and texts. The list ends with one that has no name. */
extern const struct builtin_scenario {
	const char *name, *text;
} builtin_scenarios[];

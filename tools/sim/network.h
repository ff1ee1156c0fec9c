/*
 * Real protocol cores, joined by links in virtual time.
 *
 * Each core has a stand-in for its data plane, which keeps what the core installs and reports
 * what a real one would measure. A core learns nothing in any other way.
 */
#pragma once

#include "common/base/table.h"
#include "common/link/load.h"
#include "common/link/monitor.h"
#include "common/map/topology.h"
#include "controlplane/core/core.h"

/* One end of a link, and the direction that leaves it. */
struct sim_port {
	struct sim_node *node;
	struct sim_port *peer;
	uint8_t number;
	uint16_t channel;
	double rate_bps;
	int64_t delay_us;
	bool backup;

	/* Faults, for the caller to set */
	bool cut;
	double loss;
	int64_t jitter_us; /* of delay, which reorders */

	bool has_neighbor;
	double offered_bps, flows; /* set by the traffic model */
	int64_t idle_us;           /* when the last control frame will have left */
	uint64_t control_bytes;
	uint64_t survey_bytes;  /* of those */
	uint64_t metered_bytes; /* of control frames and echoes, as a tunnel would send them */

	struct link_counters counters;
	uint64_t dropped_bytes;
	int64_t monitored_us; /* how far the monitor has been run */
	struct port_monitor monitor;
	struct link_monitor link; /* while `has_neighbor` */
};

struct sim_set {
	struct pathset_key key;
	unsigned int count;
	struct sim_path {
		struct route route;
		double share;
	} * paths;
	double offered_bps; /* set by the traffic model */
};

struct sim_node {
	struct network *network;
	uint16_t id;
	struct core *core; /* NULL while the control plane is down */
	bool running;
	bool has_new_link; /* that its monitor has yet to report */
	bool has_news;     /* the core has had input since it last ran */
	int64_t wake_us;
	unsigned int port_count;
	struct sim_port *ports;
	struct table sets, prefixes;
	struct table misses;
	unsigned int announce_count;
	struct prefix announce[2];
};

struct network {
	const struct topology *topology;
	const struct policy_config *policy;
	int64_t now_us;
	uint64_t random;
	struct sim_node *nodes;
	struct sim_port **links; /* each link's port at ends[0] */
	struct event_queue *events;
};

/* No node runs yet. */
struct network *network_create(const struct topology *topology, const struct policy_config *policy,
			       uint64_t seed);
void network_destroy(struct network *network);
void network_run(struct network *network, int64_t until_us);

/* The address that stands for a node, or for the Internet. */
struct prefix network_prefix(int target);
void node_announce(struct sim_node *node, int target);

/* Starts whatever of the node is not running. A new control plane adopts what is installed. */
void node_start(struct sim_node *node);
void node_kill_control_plane(struct sim_node *node);
void node_power_off(struct sim_node *node);

/* The set that carries the node's traffic to a prefix. Asks for one if there is none. */
struct sim_set *node_route(struct sim_node *node, const struct prefix *prefix);

/* Traffic from `source` has reached the node, and cannot cross hop `at`. */
void node_report_broken(struct sim_node *node, uint16_t source, const struct route *route,
			unsigned int at);

/* Counts a frame that leaves by the port, by its length after the Ethernet header. */
void port_meter(struct sim_port *port, size_t bytes);

bool port_carries(const struct sim_port *port);

/* Draws whether one frame gets across. */
bool port_delivers(const struct sim_port *port);

/* Between network.c and node.c */
void node_tick(struct sim_node *node);
void node_wake(struct sim_node *node);
void network_input(struct sim_node *node, const struct msg *msg);
void network_wake_at(struct sim_node *node, int64_t time_us);
void network_send(struct sim_port *port, const struct msg_frame *frame);

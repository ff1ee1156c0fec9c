/* The control plane around the core: one thread, and one loop that never blocks on a client. */
#pragma once

#include "common/ipc/channel.h"
#include "controlplane/core/core.h"

/* A client waits this long for the data plane, which a reload leaves unattached for a moment. */
#define ATTACH_TIMEOUT_US SEC

/* How often a client's request that is not yet answered is looked at again. */
#define WAITING_POLL_US (20 * MSEC)

struct daemon;

/* The control socket's clients and the history, which are served by code above this. */
struct daemon_listeners {
	void (*event)(const struct core_event *event, const char *port, const char *name);
	void (*captured)(const struct msg_frame *frame);
	bool (*is_capturing)(uint8_t port);
	const char *(*recall)(struct daemon *daemon, uint64_t ticket,
			      const struct history_query *query); /* or NULL */
};

struct daemon {
	struct daemon_listeners listeners;
	const char *config_file;
	struct config *config;
	struct keyring keys;
	struct trust *trust; /* NULL without an identity */
	int64_t now_us;

	/* Both are NULL while no data plane is attached. */
	struct channel *channel;
	struct core *core;
	bool must_reattach;
	struct core *reloaded; /* for the next core to take over from, or NULL */
	int64_t attach_due_us;

	/* As the data plane has them, which may be from an older file */
	unsigned int port_count;
	struct msg_port ports[PORTS_MAX];

	uint32_t queries, queries_lost;
	struct msg_counters counters;                   /* the answer to the last query */
	struct table tunnel_peers, tunnel_peers_coming; /* its other part, and the next one's */

	/* The outcome of the latest link test, with a node of 0 until it comes */
	struct msg_link_tested tested;
	int64_t test_ends_us;

	/* Counted by earlier cores, so that a reload resets nothing */
	struct core_counters earlier;

	uint64_t clients_refused, history_left_out;
	struct error metrics_fault; /* empty while they are served, or off */
};

static inline bool daemon_is_attached(const struct daemon *daemon)
{
	return daemon->core != NULL && core_env(daemon->core)->synced;
}

/* Attaches if need be, carries messages both ways and runs the core. Returns when to call again. */
int64_t daemon_run(struct daemon *daemon, bool channel_readable);
void daemon_detach(struct daemon *daemon);

/* The same, but the next core takes over what this one has learnt. */
void daemon_leave_channel(struct daemon *daemon);

/* Since the process began. The data plane must be attached. */
struct core_counters daemon_core_counters(const struct daemon *daemon);

void daemon_send(struct daemon *daemon, const struct msg *msg);

/* Asks for fresh counters. They have come once counters.query reaches the number returned. */
uint32_t daemon_query(struct daemon *daemon);

/* Tells the data plane the port's rate, and whether it is drained or captured. */
void daemon_update_port(struct daemon *daemon, struct msg_port *port);

/* Offers the core the configured prefixes, with their health, and the redistributed ones. */
void daemon_announce(struct daemon *daemon);

/* Has the data plane take up the same configuration. */
void daemon_send_digest(struct daemon *daemon);

/* Logs an event of the whole node, and gives it to the listeners. */
void daemon_tell(struct daemon *daemon, enum log_level level, const char *kind, const char *text);

const char *daemon_port_name(const struct daemon *daemon, unsigned int number);

/* Fails if the data plane, once it has followed the configuration, lacks one of its ports. */
int daemon_check_ports(const struct daemon *daemon, struct error *error);

/* NULL if it has none. The context is the daemon. */
const char *daemon_node_name(const void *context, unsigned long node);

/*
 * The link monitor: from echoes and counters, it decides each link's state, MTU, capacity and
 * load, and when the control plane is told of them.
 *
 * It does no I/O and reads no clock, so the data plane and both simulators drive this one copy.
 * The driver allocates the structures, touches them through these functions alone, and calls
 * from one thread.
 */
#pragma once

#include "common/link/fitness.h"
#include "common/link/radio_rate.h"
#include "common/link/sending.h"

struct port_status {
	double rate_bps;
	uint16_t mtu;
	uint16_t channel; /* 0: full duplex */
	bool up;
	bool shaped;         /* to `rate_bps`, which the operator gave */
	bool leaving;        /* it is being drained, or the node is stopping */
	bool is_hub;         /* its links share nothing but the port */
	bool applies_pacing; /* the driver does; only then is capacity estimated */
	bool may_repair;
};

/* The queue that a link's data waits in, and its port's flows, at this moment. */
struct queue_sample {
	uint64_t dropped_bytes; /* a running total */
	unsigned int packets, limit_packets;
	uint32_t delay_us;
	uint32_t flows;
	float rx_fill; /* of the receive ring, 0 to 1 */
};

/* Running totals, since the link was added. */
struct link_counters {
	uint64_t offered_bytes; /* of data, before the queue */
	uint64_t filler_bytes;  /* that part of it which is no load */
	uint32_t sent_bytes;    /* of all frames, after it; only while the shaper is on */
	uint64_t resent_frames, resent_bytes;
	uint64_t rx_data_bytes, rx_other_bytes;
	/* What the neighbour's latest echo said */
	int64_t peer_deaf_us;
	bool peer_asks_repair;
};

/*
 * `link` is the driver's context. send_echo() may call link_monitor_read_echo(); no
 * hook may otherwise change the monitor.
 */
struct monitor_hooks {
	struct queue_sample (*sample_queue)(void *link);
	struct link_counters (*count_link)(void *link);
	/* The echo starts at its source-route header. The hook may overwrite it. */
	void (*send_echo)(void *link, int64_t now_us, struct wire_header *echo, size_t size);
	void (*report)(void *link, const struct msg *msg);
};

struct port_monitor {
	const struct monitor_hooks *hooks;
	struct port_status status;
	struct link_monitor *links;
	bool shapes;
	bool had_several_links;
	bool marks_are_taken; /* by all its neighbours, from an outer header */

	bool lost_link, lost_stream; /* in the latest run */

	int64_t measured_us;
	int64_t traffic_us;
	int64_t train_us;  /* when any of its links last sent one */
	float airtime;     /* the share of its time that its links are offered */
	float utilisation; /* the least that any of them reports */
};

struct link_settings {
	uint16_t self;
	struct hop hop;
	bool is_static;           /* gets no echoes, and is always up */
	uint64_t secret;          /* random, so that a stranger cannot answer an echo */
	int64_t echo_interval_us; /* 0: one that suits the link's rate */
	int64_t echo_timeout_us;
	void *context;
};

struct link_monitor {
	struct port_monitor *port;
	struct link_monitor *next;
	void *context;
	bool is_static;
	bool drained;
	bool is_filled, asks_filler;  /* the driver's to set */
	bool takes_marks, peer_fills; /* by its latest answer */

	enum link_state state;
	bool report_due;
	int64_t reported_us;

	struct radio_rate radio_rate;
	float tx_bps, rx_bps;
	float utilisation, drops; /* of its own capacity, and in its own queue */
	uint64_t dropped_bytes;   /* at the last measurement */
	int64_t full_us;          /* when it last had more than its varying rate could carry */
	struct link_counters observed, measured; /* at the last run, and the last measurement */
	uint32_t sent_bytes;                     /* whether shaped or not */
	int64_t stream_since_us, stream_us;      /* of the data that has come without a lull */
	struct echo_session echo;
	struct sending sending;
	struct fitness fitness;
};

void port_monitor_init(struct port_monitor *port, const struct monitor_hooks *hooks,
		       struct port_status status, int64_t now_us);
void port_monitor_set_status(struct port_monitor *port, struct port_status status, int64_t now_us);

/*
 * Reads the counters, sends the echoes that are due, and reports new links and changes of state.
 * Returns when to call again at the latest. Traffic is noticed only here, so also call it often.
 */
int64_t port_monitor_run(struct port_monitor *port, int64_t now_us);

/*
 * Measures load; call it every LOAD_MEASURE_US. Reports the links of a port that carries traffic
 * and, once a second, the rest. With `report_all`, no link is left out.
 */
void port_monitor_measure(struct port_monitor *port, int64_t now_us, bool report_all);

/* Reports nothing until the next run, so it may be called from inside the protocol core. */
void link_monitor_add(struct link_monitor *link, struct port_monitor *port,
		      const struct link_settings *settings, int64_t now_us);
void link_monitor_remove(struct link_monitor *link);

/* Takes an echo of ours that came back. Returns false if none such is outstanding. */
bool link_monitor_read_echo(struct link_monitor *link, struct wire_header *echo, int64_t now_us);

void link_monitor_set_backup(struct link_monitor *link, bool backup);

/* As its port's `leaving`, for this link alone. */
void link_monitor_set_drained(struct link_monitor *link, bool drained);

/* The radio's own rate to this neighbour, which holds until the link proves otherwise. */
void link_monitor_set_radio_rate(struct link_monitor *link, double rate_bps);

/* The radio's running counts of frames sent to this neighbour, and of those that it gave up on. */
void link_monitor_count_radio_frames(struct link_monitor *link, int64_t now_us, uint32_t sent,
				     uint32_t failed);

/* Reports now, as for a control plane that has just attached. */
void link_monitor_report(struct link_monitor *link, int64_t now_us);

static inline enum link_state link_monitor_state(const struct link_monitor *link)
{
	return link->state;
}

static inline bool link_monitor_is_static(const struct link_monitor *link)
{
	return link->is_static;
}

static inline bool link_monitor_is_backup(const struct link_monitor *link)
{
	return link->echo.liveness.backup;
}

/* If it is a backup that stands by, it sends an echo at once. */
static inline void link_monitor_rouse(struct link_monitor *link)
{
	link->echo.liveness.wanted |= link_monitor_is_backup(link);
}

static inline struct hop link_monitor_hop(const struct link_monitor *link)
{
	return link->echo.hop;
}

/* It changes with each run and each echo. The limit is on the driver's count of bytes sent. */
struct pacing link_monitor_pacing(const struct link_monitor *link, int64_t now_us);

/* Whether the port's shaper must be on: it has a rate, or a link has proved to be slow. */
static inline bool port_monitor_shapes(const struct port_monitor *port)
{
	return port->shapes;
}

static inline float port_monitor_utilisation(const struct port_monitor *port)
{
	return port->utilisation;
}

/* When data last crossed any of the port's links. */
static inline int64_t port_monitor_traffic_us(const struct port_monitor *port)
{
	return port->traffic_us;
}

/*
 * A port: a DPDK device, AF_XDP sockets on a kernel interface, or a tunnel.
 *
 * The slow thread opens and closes ports. Workers see a closed port as one with no queues.
 */
#pragma once

#include "common/ipc/messages.h"
#include "dataplane/base/thread.h"
#include "dataplane/port/send_errors.h"

#define ETHDEV_DESCRIPTORS 1024

struct port;

struct port_driver {
	/* Asks the kernel about the device, and follows it. A fault is "finding: remedy". */
	int (*refresh)(struct port *port, const struct config *config, struct error *fault);
	/* After that, and each second: follows what needs no asking, and may add a fault. Optional.
	 */
	void (*poll)(struct port *port, struct error *fault);
	void (*close)(struct port *port);
	/* In its place, where no later data plane will want the device. Optional. */
	void (*remove)(struct port *port);
	unsigned int (*receive)(struct port *port, unsigned int queue, struct rte_mbuf **burst);
	/* Takes the frames that it sends, and returns their number. */
	unsigned int (*transmit)(struct port *port, unsigned int queue, struct rte_mbuf **burst,
				 unsigned int count);
	/* Sends what it has taken and the device has not. Returns when to call again. Optional. */
	int64_t (*resume)(struct port *port, unsigned int queue, int64_t now_us);
	/* How full a receive queue is, 0 to 100. */
	unsigned int (*rx_fill)(struct port *port, unsigned int queue);
	/* Frames lost since the port opened because they were not read in time. */
	uint64_t (*rx_missed)(struct port *port);
};

/* What the slow thread has last told the main thread of a port. */
struct port_state {
	bool up;
	struct mac mac;
	uint16_t mtu;
	unsigned int ifindex;
	uint64_t speed_bps;
	struct error fault;
	const char *driver_name;
	uint64_t rx_missed, tx_errors;
};

struct port {
	/* Read by workers */
	uint8_t index; /* its number on the wire is one more */
	bool is_mesh;
	bool udp;
	bool copies_ecn; /* to an outer header */
	bool leaving;
	bool capturing;
	uint8_t rx_queues, tx_queues;
	struct mac mac;
	uint16_t mtu;   /* after any encapsulation */
	uint16_t burst; /* the most frames to receive at once */
	uint16_t ethdev;
	uint16_t first_link;
	uint8_t repair_ends; /* senders and receivers, on all its links */
	uint8_t overhead;    /* what the encapsulation adds to a frame */
	bool tunnel_looped;  /* set by the worker that finds one of its datagrams on braid0 */
	const struct port_driver *driver;
	struct xsk_port *xsk;
	struct tap *twin;

	const struct port_config *config;
	uint16_t tunnel_ports_be[1 + TUNNEL_DIALS_MAX]; /* its UDP port, those of its dials, or 0 */

	/* The main thread's own */
	struct port_state state;
	struct port_drain drain;
	uint64_t rate_bps; /* as configured, or 0 */

	/* The slow thread's own */
	unsigned int ifindex; /* of the interface or the twin */
	bool carrier;
	uint64_t speed_bps;
	uint64_t rx_missed, rx_missed_before; /* in all, and by earlier openings */
	struct send_errors send_errors;       /* which workers add to */
	uint64_t tx_errors;
	int64_t tx_errors_quiet_until_us;
	const char *driver_name;
	struct error refresh_fault, fault;
} __rte_cache_aligned;

extern struct port ports[PORTS_MAX];
extern unsigned int port_count; /* up to the highest number that has been used */

/* A number that has no port now. It is like a port that never opens. */
static inline bool port_is_vacant(const struct port *port)
{
	return port->config->name[0] == '\0';
}

static inline unsigned int port_rx_worker(const struct port *port, unsigned int queue)
{
	return worker_count == 1 ? 0 : (port->index + queue) % worker_count;
}

static inline unsigned int port_overhead(const struct port *port)
{
	return port->overhead;
}

/* A driver may give fewer frames than it has and we ask for: virtio stops at 64, ixgbe at 32. */
static inline bool port_may_have_more(unsigned int received)
{
	return received >= 32;
}

unsigned int port_receive(struct worker *worker, struct port *port, unsigned int queue,
			  struct rte_mbuf **burst);

/* Sends or drops every frame. `bytes` is their total length. */
void port_transmit(struct worker *worker, struct port *port, struct rte_mbuf **burst,
		   unsigned int count, uint32_t bytes);

/* Sends what has had to wait for a device. Returns when to call again, at the latest. */
int64_t ports_resume(struct worker *worker, int64_t deadline_us);

/* The caller counts these, since it reads every frame's length anyway. */
void port_count_received(const struct worker *worker, const struct port *port, uint64_t bytes);

/* These are for the main thread. */

/* What the port carries: its configured rate, or else its own speed. */
static inline uint64_t port_rate(const struct port *port)
{
	return port->rate_bps != 0 ? port->rate_bps : port->state.speed_bps;
}

/* Returns whether more than the counters has changed. */
bool port_set_state(struct port *port, const struct port_state *state);

/* All but the flows and the queue, which higher layers know. */
struct port_counters port_counters(const struct port *port);

/* While the workers pause. */
void port_reset_counters(const struct port *port);

/* How full the fullest receive queue has lately been, 0 to 1. */
float port_rx_fill(const struct port *port, int64_t now_us);

/* And these are for the slow thread. */

static inline bool port_is_up(const struct port *port)
{
	return port->rx_queues > 0 && port->carrier;
}

/* `count_missed` asks the driver, which takes a system call for each queue. */
struct port_state port_describe(struct port *port, bool count_missed);

/* Counts sends that failed after the driver had taken the frame, and logs them once a minute. */
void port_count_tx_errors(struct port *port, uint64_t count, const char *cause);

/* Hides the port's queues from the workers, and waits until none is using them. */
void port_withdraw(struct port *port);

/*
 * The stages of a packet's way. Each takes the packets that it is given.
 *
 *   edge_input, routed_input -> ingress -> steer -> batch -> shaper -> port_transmit
 *   mesh_input -> relay -----------------------------^
 *            `--> egress -> batch, or kernel_output
 */
#pragma once

#include "dataplane/link/adjacency.h"

void mesh_input(struct worker *worker, struct port *port, struct rte_mbuf **burst,
		unsigned int count);

/* Takes up to SHORT_BURST frames. */
void edge_input(struct worker *worker, struct port *port, struct rte_mbuf **burst,
		unsigned int count);

/* Sends up to SHORT_BURST IP packets that have been routed already into the mesh. */
void routed_input(struct worker *worker, struct rte_mbuf **burst, unsigned int count);

/*
 * Sends on the frames at the front that are sound data from this neighbour, for a next link that is
 * up. Returns their number.
 */
size_t relay(struct worker *worker, const struct port *port, const struct adjacency *from,
	     struct rte_mbuf *const *frames, size_t count);

/* For a frame that has been checked. */
void relay_one(struct worker *worker, const struct adjacency *next, struct rte_mbuf *m);

static inline void count_data_from(struct worker *worker, const struct port *port,
				   const struct adjacency *from, size_t frames, uint64_t bytes)
{
	bytes += frames * port_overhead(port);
	worker->ports[port->index].rx_bytes += bytes;
	worker->links[from->index].rx_data_bytes += bytes;
}

/* Delivers a train of frames that have reached their last node. */
void egress(struct worker *worker, struct rte_mbuf **train, unsigned int count);

/* Fragments a packet that exceeds `mtu`, or tells its sender. */
void too_big(struct worker *worker, struct port *edge, struct rte_mbuf *m, unsigned int mtu);
void clamp_mss(void *tcp, unsigned int length, unsigned int mss);

void output_flush(struct worker *worker, unsigned int port);

static inline void output_flush_all(struct worker *worker)
{
	while (worker->unflushed_ports != 0)
		output_flush(worker, __builtin_ctz(worker->unflushed_ports));
}

/* Sends what is batched and what the shapers allow. Returns when to call again, at the latest. */
int64_t output_run(struct worker *worker, int64_t deadline_us);
bool output_has_handoffs(const struct worker *worker);

/* How the main thread sends a tagged frame. */
void output_from_main(struct port *port, struct rte_mbuf *m);

/* Sends a frame that is not data, at once. On a mesh port it must be tagged. */
void output_frame(struct worker *worker, unsigned int port, struct rte_mbuf *m);

/* The port's batch, with room for `count` more frames. */
static inline struct worker_port *batch_reserve(struct worker *worker, unsigned int port,
						unsigned int count)
{
	if (unlikely(worker->ports[port].batch_count + count > BURST))
		output_flush(worker, port);
	return &worker->ports[port];
}

/* Takes in the frames that the caller has put at the end of the batch, ready for the wire. */
static inline void batch_commit(struct worker *worker, unsigned int port, unsigned int count,
				unsigned int bytes)
{
	worker->ports[port].batch_count += count;
	worker->ports[port].batch_bytes += bytes;
	worker->unflushed_ports |= 1U << port;
}

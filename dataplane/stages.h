/*
 * The stages of a packet's way. Each takes the packets that it is given.
 *
 *   edge_input, kernel_input -> ingress -> output_mesh -> shaper -> port_transmit
 *   mesh_input ----------------------------^
 *        `-> egress -> output_frame or kernel_output
 */
#pragma once

#include "adjacency.h"

void mesh_input(struct worker *worker, struct port *port, struct rte_mbuf **burst,
		unsigned int count);
void edge_input(struct worker *worker, struct port *port, struct rte_mbuf **burst,
		unsigned int count);

/* Sends IP packets into the mesh. `edge` is NULL for packets that have been routed already. */
void ingress(struct worker *worker, struct port *edge, struct rte_mbuf **burst, unsigned int count);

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

/* Makes room for `count` frames in the port's batch, and returns where they go. */
static inline struct rte_mbuf **output_reserve(struct worker *worker, unsigned int port,
					       unsigned int count, unsigned int bytes)
{
	struct worker_port *own = &worker->ports[port];

	if (unlikely(own->batch_count + count > BURST))
		output_flush(worker, port);
	own->batch_count += count;
	own->batch_bytes += bytes;
	worker->unflushed_ports |= 1U << port;
	return &own->batch[own->batch_count - count];
}

/* Sends a frame that is ready for the wire. On a mesh port it must be tagged. */
static inline void output_frame(struct worker *worker, unsigned int port, struct rte_mbuf *m)
{
	*output_reserve(worker, port, 1, m->data_len) = m;
}

/* Data frames for one neighbour, tagged and ready for the wire. */
struct mesh_burst {
	unsigned int count;
	unsigned int bytes;
	struct rte_mbuf *const *frames;
	const uint32_t *flow_hashes;
};

/* Counts their flows and bytes, and sends them. */
static inline void output_mesh(struct worker *worker, const struct adjacency *next,
			       struct mesh_burst burst)
{
	struct rte_mbuf **batch = output_reserve(worker, next->port, burst.count, burst.bytes);
	struct bloom *flows = LOAD(worker->ports[next->port].flows);

	worker->links[next->index].offered_bytes += burst.bytes;
	for (unsigned int i = 0; i < burst.count; i++) {
		batch[i] = burst.frames[i];
		bloom_add(flows, burst.flow_hashes[i]);
	}
}

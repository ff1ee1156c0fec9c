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

/* Delivers mesh frames that have reached their last node. */
void egress(struct worker *worker, struct rte_mbuf **burst, unsigned int count);

/* Fragments a packet that exceeds `mtu`, or tells its sender. */
void too_big(struct worker *worker, struct port *edge, struct rte_mbuf *m, unsigned int mtu);
void clamp_mss(void *tcp, unsigned int length, unsigned int mss);

void output_flush(struct worker *worker, unsigned int port);

/* Sends what is batched and what the shapers allow. Returns when to call again, at the latest. */
int64_t output_run(struct worker *worker, int64_t deadline_us);
bool output_has_handoffs(const struct worker *worker);

/* How the main thread sends a tagged frame. */
void output_from_main(struct port *port, struct rte_mbuf *m);

/* Sends a frame that is ready for the wire. On a mesh port it must be tagged. */
static inline void output_frame(struct worker *worker, unsigned int port, struct rte_mbuf *m)
{
	struct worker_port *own = &worker->ports[port];
	uint32_t count = own->batch_count;

	own->batch[count] = m;
	own->batch_count = count + 1;
	own->batch_bytes += m->data_len;
	worker->unflushed_ports |= 1U << port;
	if (unlikely(count + 1 == BURST))
		output_flush(worker, port);
}

/* Counts a data frame's flow and bytes, and sends it to a neighbour. */
static inline void output_mesh(struct worker *worker, const struct adjacency *next,
			       struct rte_mbuf *m, uint32_t flow_hash)
{
	bloom_add(LOAD(worker->ports[next->port].flows), flow_hash);
	worker->links[next->index].offered_bytes += m->data_len;
	packet_tag(m, CLASS_DATA, next->index);
	output_frame(worker, next->port, m);
}

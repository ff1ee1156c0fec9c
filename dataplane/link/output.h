/*
 * From the stages to the ports. Each worker gathers a batch for each port, and transmits it on a
 * queue of its own. What must wait in the shaper, and all for a port with too few queues, goes to
 * the one worker that owns the port.
 */
#pragma once

#include "dataplane/link/tally.h"

struct batch {
	uint32_t count;
	struct rte_mbuf *frames[BURST];
	uint32_t flow_hashes[BURST]; /* on a mesh port */
	struct tally tally;
};

/* Each is one worker's. It is here only so that filling a batch can be inlined. */
extern struct worker_output {
	uint32_t unflushed_ports; /* a bit for each batch that holds frames */
	uint32_t handed_ports;    /* whose owners may not yet have dealt with our data */
	uint32_t awaited_ports;   /* those of them to which only that keeps us from sending */
	uint32_t tickets[PORTS_MAX];
	struct batch batches[PORTS_MAX];
	struct tally unbatched;     /* of other frames, and clear between uses */
	const struct port *flooded; /* the last that was, until a relay finds that it is not */
} __rte_cache_aligned worker_outputs[WORKERS_MAX];

static inline struct worker_output *output_of(const struct worker *worker)
{
	return &worker_outputs[worker->index];
}

static inline unsigned int output_owner(const struct port *port)
{
	return port->index % worker_count;
}

void output_flush(struct worker *worker, unsigned int port);
void output_flush_all(struct worker *worker);

/* The port's batch, with room for `count` more frames. */
static inline struct batch *batch_reserve(struct worker *worker, struct worker_output *output,
					  unsigned int port, unsigned int count)
{
	struct batch *batch = &output->batches[port];

	if (unlikely(batch->count + count > BURST))
		output_flush(worker, port);
	return batch;
}

/* Makes that room in every batch, for a caller that does not know its ports yet. */
static inline void batches_reserve(struct worker *worker, struct worker_output *output,
				   unsigned int count)
{
	for (uint32_t left = output->unflushed_ports; left != 0; left &= left - 1)
		batch_reserve(worker, output, __builtin_ctz(left), count);
}

/* Takes in the frames that the caller has put at the end of the batch, ready for the wire. */
static inline void batch_commit(struct worker_output *output, struct batch *batch, size_t link,
				uint32_t count, uint32_t bytes)
{
	batch->count += count;
	if (tally_add(&batch->tally, link, count, bytes))
		output->unflushed_ports |= 1U << (batch - output->batches);
}

/* Adds data frames, which are tagged, to a mesh port's batch. */
void output_add(struct worker *worker, unsigned int port, struct rte_mbuf *const *frames,
		unsigned int count);

/* Takes the last frames out of the batch again. They are of one commit. */
void output_take_back(struct worker *worker, unsigned int port, struct rte_mbuf **frames,
		      unsigned int count);

/*
 * Whether the worker should receive nothing for now. Its frames must not overtake those that it has
 * handed over, so without this pause it would go on handing over long after a queue had gone.
 */
static inline bool output_awaits_owner(const struct worker *worker)
{
	return unlikely(output_of(worker)->awaited_ports != 0);
}

/* Sends a frame that is not data, at once. On a mesh port it must be tagged. */
void output_frame(struct worker *worker, unsigned int port, struct rte_mbuf *m);

/* Sends what is batched and what the shapers allow. Returns when to call again, at the latest. */
int64_t output_run(struct worker *worker, int64_t deadline_us);

/* The rest is for the main thread. */

/* Makes the rings and the shapers of the open ports. */
int output_add_port(struct port *port, struct error *error);

/* Takes a tagged frame or a notice. Returns false if there was no room for it. */
bool output_from_main(const struct port *port, struct rte_mbuf *m);

/* The flows that this node bonds (common/path/bond.h). Each belongs to the worker that it came by.
 */
#pragma once

#include "common/wire/bond.h"
#include "dataplane/mesh/push.h"

struct sender;

struct sender_start {
	uint32_t serial; /* one more than the worker's last */
	uint32_t first_number;
	int64_t *retry_us; /* a bond that is never answered sets it to when the next may start */
};

/* NULL if the flow's node has only one strand, or there is no room. */
struct sender *sender_start(struct worker *worker, const struct pathset *set, uint8_t slot,
			    const struct payload_info *first, struct sender_start start);

bool senders_any(const struct worker *worker);

/* False once the bond has ended, even if the sender has gone on to another flow. */
bool sender_has_flow(const struct sender *sender, uint16_t node, uint32_t flow_hash);

/* Takes the frame. `slot` is the path that it would take alone. */
void sender_enqueue(struct worker *worker, struct sender *sender, const struct pathset *set,
		    uint8_t slot, struct rte_mbuf *m, const struct payload_info *info);

/* The worker that a report is for. */
unsigned int sender_worker(uint32_t id);

void senders_take_report(struct worker *worker, uint16_t node,
			 const struct wire_bond_report *report, size_t length);

/* Sends what may leave, and ends the bonds that are over. Returns when to call again. */
int64_t senders_run(struct worker *worker, int64_t deadline_us);

/* The rest is for the main thread. */

/* `queued_most`: the packets that a worker's flows may queue together. They keep up to half as many
 * spares besides. */
void senders_init(unsigned int queued_most, int64_t link_timeout_us);

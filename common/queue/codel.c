#include "common/queue/codel.h"

#include "common/base/counter.h"

#include <math.h>

int64_t codel_target_us(double rate_bps)
{
	return MAX(FQ_TARGET_US, (int64_t)(1.5 * FQ_QUANTUM * 8 * SEC / rate_bps));
}

void codel_enqueue(struct codel *codel, struct codel_flow *flow, struct fq_packet *packet,
		   int64_t now_us)
{
	packet->next = NULL;
	packet->queued_us = now_us;
	*(flow->head == NULL ? &flow->head : &flow->tail->next) = packet;
	flow->tail = packet;
	flow->backlog += packet->length;
	COUNT(codel->packets, 1);
}

static struct fq_packet *take(struct codel *codel, struct codel_flow *flow)
{
	struct fq_packet *packet = flow->head;

	if (packet != NULL) {
		flow->head = packet->next;
		flow->backlog -= packet->length;
		COUNT(codel->packets, -1);
	}
	return packet;
}

/* For a packet that was at the head. */
static void drop_whole(struct codel *codel, struct codel_flow *flow, struct fq_packet *packet,
		       enum drop reason)
{
	codel->hooks.drop(codel->hooks.context, packet, reason);
	while (flow->head != NULL && flow->head->continues)
		codel->hooks.drop(codel->hooks.context, take(codel, flow), reason);
}

void codel_drop_head(struct codel *codel, struct codel_flow *flow, enum drop reason)
{
	drop_whole(codel, flow, take(codel, flow), reason);
}

static bool is_within_reserve(const struct codel *codel, double backlog)
{
	const double total = MAX((double)codel->packets * FQ_QUANTUM, backlog);

	return backlog <= FQ_QUANTUM || total <= codel->reserve_bytes * sqrt(backlog / total);
}

/* Whether the flow's delay has been above the target for a whole interval. */
static bool standing_queue(const struct codel *codel, struct codel_flow *flow,
			   const struct fq_packet *packet, int64_t now_us)
{
	if (packet == NULL || now_us - packet->queued_us < codel->target_us ||
	    is_within_reserve(codel, flow->backlog)) {
		flow->first_above_us = 0;
		return false;
	}
	if (flow->first_above_us == 0)
		flow->first_above_us = now_us + codel->interval_us;
	return now_us >= flow->first_above_us;
}

static void begin_dropping(const struct codel *codel, struct codel_flow *flow, int64_t now_us)
{
	uint32_t last_time = flow->count - flow->last_count;
	bool recent = now_us - flow->drop_next_us < 16 * codel->interval_us;

	/* Resume near the rate that controlled the queue a moment ago. */
	flow->last_count = last_time > 1 && recent ? last_time : 1;
	flow->count = flow->last_count - 1;
	flow->drop_next_us = now_us;
	flow->dropping = true;
}

struct fq_packet *codel_dequeue(struct codel *codel, struct codel_flow *flow, int64_t now_us)
{
	for (;;) {
		struct fq_packet *packet = take(codel, flow);

		if (!standing_queue(codel, flow, packet, now_us)) {
			flow->dropping = false;
			return packet;
		}
		if (!flow->dropping)
			begin_dropping(codel, flow, now_us);
		if (now_us < flow->drop_next_us || packet->continues)
			return packet;
		flow->count++;
		flow->drop_next_us += (int64_t)((double)codel->interval_us / sqrt(flow->count));
		if (codel->hooks.mark(packet))
			return packet;
		drop_whole(codel, flow, packet, DROP_queue_delay);
	}
}

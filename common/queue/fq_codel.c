#include "common/queue/fq_codel.h"

#include "common/base/counter.h"

#include <math.h>
#include <string.h>

#define QUANTUM 1600

/* One search for the fattest flow sheds at least one packet in so many, and at most so many. */
#define SHED_ONE_IN 64
#define SHED_MOST 64

void fq_init(struct fq_codel *queue, const struct fq_hooks *hooks, uint32_t limit_packets)
{
	memset(queue, 0, sizeof(*queue));
	queue->hooks = *hooks;
	queue->limit_packets = limit_packets;
	queue->shed_us = LONG_AGO;
	fq_set_target(queue, FQ_TARGET_US);
}

int64_t fq_target_us(double rate_bps)
{
	return MAX(FQ_TARGET_US, (int64_t)(1.5 * QUANTUM * 8 * SEC / rate_bps));
}

static void list_append(struct fq_list *list, struct fq_flow *flow)
{
	flow->next = NULL;
	if (list->head == NULL)
		list->head = flow;
	else
		list->tail->next = flow;
	list->tail = flow;
}

static struct fq_packet *flow_take(struct fq_codel *queue, struct fq_flow *flow)
{
	struct fq_packet *packet = flow->head;

	if (packet != NULL) {
		flow->head = packet->next;
		queue->backlogs[flow - queue->flows] -= packet->length;
		COUNT(queue->packets, -1);
	}
	return packet;
}

/* Drops a packet that was at the head, and all that continue it. Returns how many that makes. */
static uint32_t drop_whole(struct fq_codel *queue, struct fq_flow *flow, struct fq_packet *packet,
			   enum drop reason)
{
	uint32_t count = 1;

	queue->hooks.drop(queue->hooks.context, packet, reason);
	for (; flow->head != NULL && flow->head->continues; count++)
		queue->hooks.drop(queue->hooks.context, flow_take(queue, flow), reason);
	return count;
}

/* Of flows that are equally fat, the first after the last one that was cut. */
static size_t find_fattest(const struct fq_codel *queue)
{
	size_t fattest = 0;
	uint32_t most = 0;

	for (size_t i = queue->shed_next; i < queue->shed_next + FQ_FLOWS; i++) {
		if (queue->backlogs[i % FQ_FLOWS] <= most)
			continue;
		fattest = i % FQ_FLOWS;
		most = queue->backlogs[fattest];
	}
	return fattest;
}

/*
 * Finding the fattest flow is slow, so each search pays for up to half of its packets. In a flood
 * of thin flows that is too few, so the others are cut to the same size, and then to half of that.
 */
void fq_shed(struct fq_codel *queue, int64_t now_us)
{
	const size_t first = find_fattest(queue);
	const uint32_t least = MIN(howmany(queue->packets, SHED_ONE_IN), SHED_MOST);
	uint32_t keep_bytes = queue->backlogs[first], shed = 0;

	for (size_t i = 0; shed < least; i++) {
		const size_t at = (first + i) % FQ_FLOWS;
		struct fq_flow *flow = &queue->flows[at];

		if (i % FQ_FLOWS == 0)
			keep_bytes /= 2;
		while (queue->backlogs[at] > keep_bytes && shed < SHED_MOST)
			shed += drop_whole(queue, flow, flow_take(queue, flow), DROP_queue_full);
		queue->shed_next = (at + 1) % FQ_FLOWS;
	}
	queue->flood_bytes =
		now_us - queue->shed_us < FQ_FLOOD_US ? MAX(keep_bytes, 1) : UINT32_MAX;
	queue->shed_us = now_us;
}

void fq_clear(struct fq_codel *queue, enum drop reason)
{
	for (struct fq_flow *flow = queue->flows; queue->packets > 0; flow++)
		while (flow->head != NULL)
			queue->hooks.drop(queue->hooks.context, flow_take(queue, flow), reason);
}

void fq_enqueue(struct fq_codel *queue, struct fq_packet *packet, uint32_t flow_hash,
		int64_t now_us)
{
	struct fq_flow *flow = &queue->flows[flow_hash % FQ_FLOWS];

	packet->next = NULL;
	packet->queued_us = now_us;
	if (flow->head == NULL)
		flow->head = packet;
	else
		flow->tail->next = packet;
	flow->tail = packet;
	queue->backlogs[flow_hash % FQ_FLOWS] += packet->length;
	if (!flow->listed) {
		flow->listed = true;
		flow->deficit = QUANTUM;
		list_append(&queue->new_flows, flow);
	}
	COUNT(queue->packets, 1);
	if (queue->packets > queue->limit_packets)
		fq_shed(queue, now_us);
}

static bool is_within_reserve(const struct fq_codel *queue, double backlog)
{
	const double total = MAX((double)queue->packets * QUANTUM, backlog);

	return backlog <= QUANTUM || total <= queue->reserve_bytes * sqrt(backlog / total);
}

/* Whether the flow's delay has been above the target for a whole interval. */
static bool standing_queue(const struct fq_codel *queue, struct fq_flow *flow,
			   const struct fq_packet *packet, int64_t now_us)
{
	if (packet == NULL || now_us - packet->queued_us < queue->target_us ||
	    is_within_reserve(queue, queue->backlogs[flow - queue->flows])) {
		flow->first_above_us = 0;
		return false;
	}
	if (flow->first_above_us == 0)
		flow->first_above_us = now_us + queue->interval_us;
	return now_us >= flow->first_above_us;
}

static void begin_dropping(const struct fq_codel *queue, struct fq_flow *flow, int64_t now_us)
{
	uint32_t last_time = flow->count - flow->last_count;
	bool recent = now_us - flow->drop_next_us < 16 * queue->interval_us;

	/* Resume near the rate that controlled the queue a moment ago. */
	flow->last_count = last_time > 1 && recent ? last_time : 1;
	flow->count = flow->last_count - 1;
	flow->drop_next_us = now_us;
	flow->dropping = true;
}

static struct fq_packet *codel_dequeue(struct fq_codel *queue, struct fq_flow *flow, int64_t now_us)
{
	for (;;) {
		struct fq_packet *packet = flow_take(queue, flow);

		if (!standing_queue(queue, flow, packet, now_us)) {
			flow->dropping = false;
			return packet;
		}
		if (!flow->dropping)
			begin_dropping(queue, flow, now_us);
		if (now_us < flow->drop_next_us || packet->continues)
			return packet;
		flow->count++;
		flow->drop_next_us += (int64_t)((double)queue->interval_us / sqrt(flow->count));
		if (queue->hooks.mark(packet))
			return packet;
		drop_whole(queue, flow, packet, DROP_queue_delay);
	}
}

struct fq_packet *fq_dequeue(struct fq_codel *queue, int64_t now_us)
{
	for (;;) {
		struct fq_list *list =
			queue->new_flows.head != NULL ? &queue->new_flows : &queue->old_flows;
		struct fq_flow *flow = list->head;
		struct fq_packet *packet;

		if (flow == NULL)
			return NULL;
		if (flow->deficit <= 0) {
			flow->deficit += QUANTUM;
			list->head = flow->next;
			list_append(&queue->old_flows, flow);
			continue;
		}
		packet = codel_dequeue(queue, flow, now_us);
		if (packet != NULL) {
			flow->deficit -= (int32_t)packet->length;
			return packet;
		}
		/* An emptied new flow waits a turn, or it could stay new and starve the rest. */
		list->head = flow->next;
		if (list == &queue->new_flows)
			list_append(&queue->old_flows, flow);
		else
			flow->listed = false;
	}
}

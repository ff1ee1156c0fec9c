#include "dataplane/link/spokes.h"

#include "common/base/counter.h"

static void append(struct spoke_list *list, struct spoke *spoke)
{
	spoke->next = NULL;
	*(list->head == NULL ? &list->head : &list->tail->next) = spoke;
	list->tail = spoke;
}

/* Those that have rested go first, or one that never needs to would keep them waiting. */
static void wake_all(struct spokes *spokes)
{
	spokes->wake_us = NEVER;
	if (spokes->resting.head == NULL)
		return;
	if (spokes->ready.head == NULL)
		spokes->ready.tail = spokes->resting.tail;
	spokes->resting.tail->next = spokes->ready.head;
	spokes->ready.head = spokes->resting.head;
	spokes->resting.head = NULL;
}

static void shed_from_longest(struct spokes *spokes, struct spoke *newest)
{
	struct spoke *longest = newest;
	uint32_t before;

	for (struct spoke *spoke = spokes->ready.head; spoke != NULL; spoke = spoke->next)
		if (spoke->queue.packets > longest->queue.packets)
			longest = spoke;
	before = longest->queue.packets;
	fq_shed(&longest->queue);
	COUNT(spokes->packets, longest->queue.packets - before);
}

void spokes_enqueue(struct spokes *spokes, struct spoke *spoke, struct fq_packet *packet,
		    uint32_t flow_hash, int64_t now_us)
{
	const uint32_t before = spoke->queue.packets;

	fq_enqueue(&spoke->queue, packet, flow_hash, now_us);
	COUNT(spokes->packets, spoke->queue.packets - before);
	if (!spoke->listed)
		append(&spokes->ready, spoke);
	spoke->listed = true;
	if (spokes->packets <= SPOKES_QUEUE_MAX)
		return;
	wake_all(spokes);
	shed_from_longest(spokes, spoke);
}

struct fq_packet *spokes_dequeue(struct spokes *spokes, int64_t now_us, int64_t ahead_us)
{
	struct spoke *spoke;

	if (now_us >= spokes->wake_us)
		wake_all(spokes);
	while ((spoke = spokes->ready.head) != NULL) {
		const bool is_free = spoke->busy_until_us < (double)(now_us + ahead_us);
		const uint32_t before = spoke->queue.packets;
		struct fq_packet *packet = is_free ? fq_dequeue(&spoke->queue, now_us) : NULL;

		COUNT(spokes->packets, spoke->queue.packets - before);
		spokes->ready.head = spoke->next;
		spoke->listed = spoke->queue.packets > 0;
		if (spoke->listed)
			append(packet != NULL ? &spokes->ready : &spokes->resting, spoke);
		if (packet != NULL)
			return packet;
		if (spoke->listed && !is_free)
			spokes->wake_us = MIN(spokes->wake_us, (int64_t)spoke->busy_until_us);
	}
	return NULL;
}

void spokes_resume(struct spokes *spokes)
{
	wake_all(spokes);
	for (struct spoke *spoke = spokes->ready.head; spoke != NULL; spoke = spoke->next)
		fq_resume(&spoke->queue);
}

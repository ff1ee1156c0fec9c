#include "dataplane/base/handoff.h"

#include "dataplane/base/eal.h"

#include <rte_ring.h>

uint32_t handoff_send(struct worker *from, const struct handoff *handoff, struct rte_mbuf **frames,
		      unsigned int count, enum drop if_full)
{
	const unsigned int taken =
		rte_ring_mp_enqueue_burst(handoff->ring, (void **)frames, count, NULL);

	worker_drop_all(from, frames + taken, count - taken, if_full);
	return LOAD(handoff->ring->prod.tail);
}

static __rte_noinline void take(struct worker *worker, struct handoff *handoff)
{
	struct rte_mbuf *burst[BURST];
	unsigned int count, turns = HANDOFF_SIZE / BURST;

	while (turns-- > 0 && (count = rte_ring_sc_dequeue_burst(handoff->ring, (void **)burst,
								 BURST, NULL)) > 0) {
		handoff->handler(worker, handoff->context, burst, count);
		STORE_RELEASE(handoff->handled, handoff->handled + count);
	}
}

void handoffs_run(struct worker *worker)
{
	for (struct handoff *each = worker->handoffs; each != NULL; each = each->next)
		if (!rte_ring_empty(each->ring))
			take(worker, each);
}

bool handoffs_wait(const struct worker *worker)
{
	for (const struct handoff *each = worker->handoffs; each != NULL; each = each->next)
		if (!rte_ring_empty(each->ring))
			return true;
	return false;
}

int handoff_init(struct handoff *handoff, struct worker *to, handoff_handler *handler,
		 void *context, struct error *error)
{
	static unsigned int made;
	char name[RTE_RING_NAMESIZE];

	snprintf(name, sizeof(name), "handoff%u", made++);
	*handoff =
		(struct handoff){rte_ring_create(name, HANDOFF_SIZE, SOCKET_ID_ANY, RING_F_SC_DEQ),
				 to->handoffs, to, handler, context};
	if (handoff->ring == NULL)
		return eal_out_of_memory(error, "a hand-off ring");
	to->handoffs = handoff;
	return 0;
}

bool handoff_from_main(const struct handoff *handoff, struct rte_mbuf *m)
{
	const bool taken = rte_ring_mp_enqueue(handoff->ring, m) == 0;

	if (!taken)
		rte_pktmbuf_free(m);
	worker_wake(handoff->to);
	return taken;
}

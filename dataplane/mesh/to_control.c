#include "dataplane/mesh/to_control.h"

#include "dataplane/base/events.h"
#include "dataplane/mesh/payload.h"

/* Frames, from one neighbour. A survey cannot use up the handshakes' share. */
static const struct rate_limit handshake_limit = {.per_second = 1000, .burst = 512};
static const struct rate_limit survey_limit = {.per_second = 2000, .burst = 1024};
#define BUDGETS 256

static struct {
	struct budget handshakes[BUDGETS], surveys[BUDGETS];
} __rte_cache_aligned budgets[WORKERS_MAX];

static void pass_up(struct worker *worker, struct rte_mbuf **frames, unsigned int count,
		    struct budget by_neighbor[BUDGETS], struct rate_limit limit)
{
	uint64_t mac = 0;
	struct budget *budget;

	memcpy(&mac, &packet_ethernet(frames[0])->source, sizeof(struct mac));
	budget = &by_neighbor[mix64(mac) % BUDGETS];
	for (unsigned int i = 0; i < count; i++) {
		if (budget_take(budget, worker->now_us, 1, limit))
			events_post(worker, (struct event){.kind = EVENT_CONTROL, .m = frames[i]});
		else
			worker_drop(worker, frames[i], DROP_control_rate);
	}
}

static void take_handshakes(struct worker *worker, struct rte_mbuf **frames, unsigned int count)
{
	pass_up(worker, frames, count, budgets[worker->index].handshakes, handshake_limit);
}

static void take_surveys(struct worker *worker, struct rte_mbuf **frames, unsigned int count)
{
	pass_up(worker, frames, count, budgets[worker->index].surveys, survey_limit);
}

void to_control_init(void)
{
	payload_register_outer(PAYLOAD_HANDSHAKE, take_handshakes);
	payload_register_outer(PAYLOAD_SURVEY, take_surveys);
}

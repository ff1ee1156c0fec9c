#include "dataplane/base/rcu.h"

#include "dataplane/base/eal.h"

#include <malloc.h>
#include <rte_rcu_qsbr.h>
#include <unistd.h>

/* Several times what a turn retires if it rebuilds every path set. */
#define DEFERRED_MAX 16383

struct deferred {
	void (*function)(void *);
	void *argument;
};

static struct rte_rcu_qsbr *rcu;
static struct defer_queue {
	struct rte_rcu_qsbr_dq *dq;
	unsigned int count;
} queues[THREAD_COUNT];

static void run_deferred(void *queue, void *element, unsigned int count __rte_unused)
{
	const struct deferred *deferred = element;

	((struct defer_queue *)queue)->count--;
	deferred->function(deferred->argument);
}

int rcu_init(struct error *error)
{
	rcu = xcalloc_lines(rte_rcu_qsbr_get_memsize(worker_count));
	rte_rcu_qsbr_init(rcu, worker_count);
	for (unsigned int i = 0; i < worker_count; i++)
		rte_rcu_qsbr_thread_register(rcu, i);
	for (enum thread_role thread = 0; thread < THREAD_COUNT; thread++) {
		queues[thread].dq = rte_rcu_qsbr_dq_create(&(struct rte_rcu_qsbr_dq_parameters){
			.name = thread == MAIN_THREAD ? "main_deferred" : "slow_deferred",
			.flags = RTE_RCU_QSBR_DQ_MT_UNSAFE,
			.size = DEFERRED_MAX,
			.esize = sizeof(struct deferred),
			.trigger_reclaim_limit = UINT32_MAX,
			.max_reclaim_size = 1,
			.free_fn = run_deferred,
			.p = &queues[thread],
			.v = rcu,
		});
		if (queues[thread].dq == NULL)
			return eal_out_of_memory(error, "the RCU queues");
	}
	return 0;
}

void rcu_online(const struct worker *worker)
{
	rte_rcu_qsbr_thread_online(rcu, worker->index);
}

void rcu_offline(const struct worker *worker)
{
	rte_rcu_qsbr_thread_offline(rcu, worker->index);
}

void rcu_quiescent(const struct worker *worker)
{
	rte_rcu_qsbr_quiescent(rcu, worker->index);
}

void rcu_synchronize(void)
{
	uint64_t token = rte_rcu_qsbr_start(rcu);

	/* Sleeps rather than spins, because the worker may need this very core. */
	while (rte_rcu_qsbr_check(rcu, token, false) == 0)
		usleep(20);
}

void rcu_call(enum thread_role thread, void (*function)(void *), void *argument)
{
	struct defer_queue *queue = &queues[thread];

	/* Only a worker that is stuck fills the queue, and then there is no choice but to wait. */
	while (queue->count == DEFERRED_MAX) {
		rcu_synchronize();
		rte_rcu_qsbr_dq_reclaim(queue->dq, 1, NULL, NULL, NULL);
	}
	queue->count++;
	rte_rcu_qsbr_dq_enqueue(queue->dq, &(struct deferred){function, argument});
}

int64_t rcu_reclaim(enum thread_role thread, int64_t now_us)
{
	const struct defer_queue *queue = &queues[thread];

	if (queue->count > 0)
		rte_rcu_qsbr_dq_reclaim(queue->dq, queue->count, NULL, NULL, NULL);
	return queue->count > 0 ? now_us + MSEC : NEVER;
}

void free_secret(void *memory)
{
	if (memory != NULL)
		explicit_bzero(memory, malloc_usable_size(memory));
	free(memory);
}

#include "dataplane/base/rcu.h"

#include <rte_rcu_qsbr.h>
#include <unistd.h>

static struct rte_rcu_qsbr *rcu;
static struct retired {
	void *memory;
	size_t secret_size;
} * retired;
static size_t retired_count;

void rcu_init(void)
{
	rcu = xcalloc_lines(rte_rcu_qsbr_get_memsize(worker_count));
	rte_rcu_qsbr_init(rcu, worker_count);
	for (unsigned int i = 0; i < worker_count; i++)
		rte_rcu_qsbr_thread_register(rcu, i);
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

void rcu_retire(void *memory)
{
	rcu_retire_secret(memory, 0);
}

void rcu_retire_secret(void *memory, size_t size)
{
	if (memory == NULL)
		return;
	retired = xrealloc(retired, (retired_count + 1) * sizeof(*retired));
	retired[retired_count++] = (struct retired){memory, size};
}

void rcu_reclaim(void)
{
	if (retired_count > 0)
		rcu_synchronize();
	while (retired_count > 0) {
		const struct retired *last = &retired[--retired_count];

		explicit_bzero(last->memory, last->secret_size);
		free(last->memory);
	}
}

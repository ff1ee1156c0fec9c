/* Lets other threads replace what workers read, with no lock on the workers' side (QSBR). */
#pragma once

#include "dataplane/base/thread.h"

/* A worker holds no pointer into a table while it is offline, nor when it is quiescent. */
void rcu_online(const struct worker *worker);
void rcu_offline(const struct worker *worker);
void rcu_quiescent(const struct worker *worker);

/* The rest is for the other threads. A grace period ends once every worker has been either. */

int rcu_init(struct error *error);

/* Waits for a grace period, so it is not for the main thread. */
void rcu_synchronize(void);

/*
 * Has the thread's rcu_reclaim() call the function after a grace period, in the order of these
 * calls. Each thread names itself.
 */
void rcu_call(enum thread_role thread, void (*function)(void *), void *argument);

/* For the end of a turn, so what a thread retires lasts until then. Returns when to call again. */
int64_t rcu_reclaim(enum thread_role thread, int64_t now_us);

/* Frees the main thread's memory, once no worker can be using it. */
static inline void rcu_retire(void *memory)
{
	if (memory != NULL)
		rcu_call(MAIN_THREAD, free, memory);
}

/* For rcu_call(): wipes the memory, and frees it. */
void free_secret(void *memory);

/* Lets the main thread replace what workers read, with no lock on their side (QSBR). */
#pragma once

#include "dataplane/base/thread.h"

/* A worker holds no pointer into a table while it is offline, nor when it is quiescent. */
void rcu_online(const struct worker *worker);
void rcu_offline(const struct worker *worker);
void rcu_quiescent(const struct worker *worker);

/* The rest is for the main thread. */

void rcu_init(void);

/*
 * Returns once no worker can hold a pointer or an index that was unpublished before the call.
 * The mirror's thread may call this one too.
 */
void rcu_synchronize(void);

/* Frees the memory at the next rcu_reclaim(), when no worker can be using it. */
void rcu_retire(void *memory);
/* The same, and wipes it first. */
void rcu_retire_secret(void *memory, size_t size);
void rcu_reclaim(void);

/* DPDK, a packet pool and the workers, which the test itself plays. */
#pragma once

#include "dataplane/base/eal.h"
#include "dataplane/base/events.h"
#include "dataplane/base/rcu.h"

static inline void workers_start_by_hand(const struct config *config)
{
	struct error error;

	if (worker_count > 0)
		return;
	if (eal_start(config, 8192, false, &error) < 0 || workers_create(config, &error) < 0 ||
	    events_init(&error) < 0 || rcu_init(&error) < 0) {
		log_line("%s", error.text);
		exit(EXIT_FAILURE);
	}
}

static inline void one_worker_start(void)
{
	static const struct config config = {.id = 1};

	workers_start_by_hand(&config);
}

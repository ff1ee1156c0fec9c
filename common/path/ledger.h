/* The books of one path set: which path has which slot, and what each has carried. */
#pragma once

#include "common/config/config.h"
#include "common/ipc/messages.h"
#include "common/path/path_choice.h"

struct ledger_slot {
	struct route route; /* no hops: free */
	uint64_t hash;
	struct path_counters before; /* counted under earlier paths in this slot */
	uint64_t bytes;
	double rate_bps;
};

/* Starts zeroed, but for its key and the workers' usage. */
struct ledger {
	struct pathset_key key;
	unsigned int usage_count;
	struct path_usage *usage[WORKERS_MAX];

	bool level;
	bool was_busy;
	int64_t measured_us;
	struct ledger_slot *slots;
	uint32_t weights[PATHSET_MAX_PATHS];
	uint32_t bucket_bytes[BUCKET_COUNT];
	bool large[BUCKET_COUNT];
};

/* Rewrites the table, which no worker may be reading, so as to move the fewest flows. */
void ledger_update(struct ledger *ledger, struct path_table *table,
		   const struct msg_pathset *update);

/* Measures the set's traffic, and levels its large flows. Returns false if there is no news. */
bool ledger_measure(struct ledger *ledger, struct path_table *table, int64_t now_us);
void ledger_report(const struct ledger *ledger, const struct path_table *table,
		   struct msg_usage *usage);
void ledger_free(struct ledger *ledger);

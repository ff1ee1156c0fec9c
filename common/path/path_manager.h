/* Manages one path set: which path has which slot, what each carries, and where buckets go. */
#pragma once

#include "common/config/config.h"
#include "common/ipc/messages.h"
#include "common/path/path_choice.h"

struct path_slot {
	struct route route; /* no hops: free */
	uint64_t hash;
	struct path_counters before; /* counted under earlier paths in this slot */
	struct path_counters measured;
	double rate_bps;
	float flow_rate_bps; /* the rest as in struct msg_path */
	uint8_t strand;
	uint32_t delay_us;
	uint16_t link_mtu, packet_max;
	bool may_split, names_hosts, unsteady;
};

/* Starts zeroed, but for its key and the workers' usage. */
struct path_manager {
	struct pathset_key key;
	unsigned int usage_count;
	struct path_usage *usage[WORKERS_MAX];

	bool level;
	uint8_t bond, copies;
	int64_t bonding_until_us;
	bool was_busy;
	double rate_pps;
	int64_t measured_us;
	struct path_slot *slots;
	uint32_t weights[PATHSET_MAX_PATHS];
	uint32_t bucket_bytes[BUCKET_COUNT];
	bool large[BUCKET_COUNT];
	uint8_t buckets[BUCKET_COUNT]; /* by weight; the table's differ where a flow is sheltered */
	float shelter_bps;
	float bucket_bps[BUCKET_COUNT]; /* smoothed */
};

/* Rewrites the table, which no worker may be reading, so as to move the fewest flows. */
void path_manager_update(struct path_manager *manager, struct path_table *table,
			 const struct msg_pathset *update);

/* Measures the set's traffic, and levels its large flows. Returns false if there is no news. */
bool path_manager_measure(struct path_manager *manager, struct path_table *table, int64_t now_us);
void path_manager_report(const struct path_manager *manager, const struct path_table *table,
			 struct msg_usage *usage);
void path_manager_free(struct path_manager *manager);

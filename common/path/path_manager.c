#include "common/path/path_manager.h"

#include "common/link/load.h"
#include "common/path/bond_timers.h"

#include <stdlib.h>

/* A bucket holds a large flow if it carries this much, and a fair part of what the largest does. */
#define LARGE_FLOW_BPS 400e3
#define LARGE_FLOW_RATIO 32

/* A flow that pauses for a moment does not become light by that. */
#define BUCKET_GAIN 0.25F

/* More large flows than this fill the paths well enough, each on its own. */
#define BONDED_FLOWS_MAX 4

#define CROWD_RATIO 3

/* Without a large flow, packets are watched for one only below this rate, as that costs time. */
#define QUIET_PPS 20000

static struct path_counters slot_totals(const struct path_manager *manager, unsigned int slot)
{
	struct path_counters totals = {0};

	for (unsigned int w = 0; w < manager->usage_count; w++) {
		totals.packets += LOAD(manager->usage[w]->paths[slot].packets);
		totals.bytes += LOAD(manager->usage[w]->paths[slot].bytes);
	}
	totals.packets -= manager->slots[slot].before.packets;
	totals.bytes -= manager->slots[slot].before.bytes;
	return totals;
}

static void take_terms(struct path_manager *manager, unsigned int slot, const struct msg_path *path)
{
	manager->weights[slot] = path->weight;
	manager->slots[slot].flow_rate_bps = path->rate_bps;
	manager->slots[slot].strand = path->strand;
	manager->slots[slot].delay_us = path->delay_us;
	manager->slots[slot].link_mtu = path->link_mtu;
	manager->slots[slot].packet_max = path->packet_max;
	manager->slots[slot].may_split = path->may_split;
	manager->slots[slot].names_hosts = path->names_hosts;
	manager->slots[slot].unsteady = path->unsteady;
}

/* Gives each path its slot. Returns how many slots there are, and marks those that are new. */
static unsigned int assign_slots(struct path_manager *manager, unsigned int old_count,
				 const struct msg_pathset *update, bool *fresh)
{
	unsigned int room = MAX(old_count, update->count), free_slot = 0, count = 0;
	bool kept[PATHSET_MAX_PATHS] = {0}, placed[PATHSET_MAX_PATHS] = {0};

	manager->slots = xrealloc(manager->slots, room * sizeof(struct path_slot));
	memset(manager->weights, 0, sizeof(manager->weights));
	for (unsigned int i = 0; i < update->count; i++) {
		for (unsigned int slot = 0; slot < old_count && !placed[i]; slot++) {
			if (kept[slot] ||
			    !route_equal(&manager->slots[slot].route, &update->paths[i].route))
				continue;
			kept[slot] = placed[i] = true;
			take_terms(manager, slot, &update->paths[i]);
		}
	}
	for (unsigned int i = 0; i < update->count; i++) {
		const struct route *route = &update->paths[i].route;

		if (placed[i])
			continue;
		while (kept[free_slot])
			free_slot++;
		kept[free_slot] = fresh[free_slot] = true;
		manager->slots[free_slot] =
			(struct path_slot){.route = *route, .hash = route_hash(route)};
		take_terms(manager, free_slot, &update->paths[i]);
	}
	for (unsigned int slot = 0; slot < room; slot++) {
		if (kept[slot])
			count = slot + 1;
		else
			manager->slots[slot].route.count = 0;
	}
	return count;
}

static float total_below_bps(const struct path_manager *manager, float limit_bps)
{
	float total_bps = 0;

	for (unsigned int b = 0; b < BUCKET_COUNT; b++)
		total_bps += manager->bucket_bps[b] < limit_bps ? manager->bucket_bps[b] : 0;
	return total_bps;
}

/* A rate such that the buckets below it fit into the shelter together. */
static float light_bps(const struct path_manager *manager)
{
	float limit_bps = manager->shelter_bps;

	while (total_below_bps(manager, limit_bps) > manager->shelter_bps)
		limit_bps *= 0.75F;
	return limit_bps;
}

/* The heaviest steady path to the same node, or else the slot itself. */
static uint8_t shelter_for(const struct path_manager *manager, const struct path_table *table,
			   uint8_t slot)
{
	uint8_t best = slot;

	for (unsigned int i = 0; i < table->slot_count && manager->slots[slot].unsteady; i++)
		if (table->ends[i] == table->ends[slot] && !manager->slots[i].unsteady &&
		    (best == slot || manager->weights[i] > manager->weights[best]))
			best = i;
	return best;
}

static void publish_buckets(const struct path_manager *manager, struct path_table *table)
{
	const float limit_bps = manager->shelter_bps > 0 ? light_bps(manager) : 0;

	for (unsigned int b = 0; b < BUCKET_COUNT; b++) {
		const uint8_t slot = manager->bucket_bps[b] < limit_bps
					     ? shelter_for(manager, table, manager->buckets[b])
					     : manager->buckets[b];

		if (slot != table->buckets[b])
			STORE(table->buckets[b], slot);
	}
}

void path_manager_update(struct path_manager *manager, struct path_table *table,
			 const struct msg_pathset *update)
{
	bool fresh[PATHSET_MAX_PATHS] = {0};

	table->split = update->split;
	table->pinned = update->key.target >= TARGET_FIRST_GROUP;
	table->gateways = update->gateways;
	table->gap_us = update->gap_us;
	table->slot_count = assign_slots(manager, table->slot_count, update, fresh);
	manager->level = update->level;
	manager->shelter_bps = update->shelter_bps;
	manager->bond = update->bond;
	manager->copies = update->copies;
	if (update->bond == BOND_ALWAYS)
		table->bonding = BONDING_ON;
	for (unsigned int i = 0; i < table->slot_count; i++) {
		struct path_slot *slot = &manager->slots[i];

		table->ends[i] = slot->route.count > 0 ? route_end(&slot->route) : 0;
		if (fresh[i])
			slot->before = slot_totals(manager, i);
	}
	for (unsigned int b = 0; b < BUCKET_COUNT; b++)
		if (fresh[manager->buckets[b]])
			manager->buckets[b] = NO_PATH;
	buckets_assign(manager->buckets, manager->weights, table->slot_count, manager->large);
	publish_buckets(manager, table);
}

static void measure_buckets(struct path_manager *manager, double seconds)
{
	uint32_t bytes[BUCKET_COUNT], most = 0;
	int64_t large_lead = 0;
	double threshold;

	for (unsigned int b = 0; b < BUCKET_COUNT; b++) {
		uint32_t total = 0;

		for (unsigned int w = 0; w < manager->usage_count; w++)
			total += LOAD(manager->usage[w]->flowlets[b].bytes);
		bytes[b] = total - manager->bucket_bytes[b];
		manager->bucket_bytes[b] = total;
		load_smooth(&manager->bucket_bps[b], 8.0 * bytes[b] / seconds, BUCKET_GAIN);
		most = MAX(most, bytes[b]);
	}
	if (!manager->level)
		return;
	threshold = MAX(LARGE_FLOW_BPS / 8 * seconds, (double)most / LARGE_FLOW_RATIO);
	for (unsigned int b = 0; b < BUCKET_COUNT; b++) {
		manager->large[b] = bytes[b] >= (manager->large[b] ? threshold / 4 : threshold);
		large_lead += manager->large[b] ? bytes[b] : -(int64_t)bytes[b];
	}
	/* Where small flows carry most of the traffic, hashing spreads it well enough. */
	if (large_lead <= 0)
		memset(manager->large, 0, sizeof(manager->large));
}

static unsigned int count_large_flows(const struct path_manager *manager)
{
	unsigned int count = 0;

	for (unsigned int b = 0; b < BUCKET_COUNT && manager->was_busy; b++)
		count += manager->large[b];
	return count;
}

static void level(struct path_manager *manager, const struct path_table *table)
{
	const bool few = count_large_flows(manager) <= 2;
	uint32_t weights[PATHSET_MAX_PATHS];

	for (unsigned int i = 0; i < table->slot_count; i++)
		weights[i] = path_weight_for_one(manager->weights[i],
						 few ? manager->slots[i].strand : 0);
	buckets_level(manager->buckets, weights, table->ends, table->slot_count, manager->large);
}

/*
 * Queues are fair by subscriber, so one with a single flow can stand far above a crowd of
 * another's beside it. It then has its share of one path, and the crowd has all the others.
 */
static bool stands_out_of_crowd(const struct path_manager *manager)
{
	float most = 0, crowd = 0, squares = 0, beside = 0;
	uint8_t slot = NO_PATH;

	for (unsigned int b = 0; b < BUCKET_COUNT && manager->was_busy; b++) {
		if (manager->bucket_bps[b] >
		    MAX(most,
			BOND_HEAVY_SHARE * manager->slots[manager->buckets[b]].flow_rate_bps)) {
			most = manager->bucket_bps[b];
			slot = manager->buckets[b];
		}
	}
	for (unsigned int b = 0; b < BUCKET_COUNT && most > 0; b++) {
		const float bps = manager->bucket_bps[b] < most / 2 ? manager->bucket_bps[b] : 0;

		crowd += bps;
		squares += bps * bps;
		beside += manager->buckets[b] == slot ? bps : 0;
	}
	/* The mean is by bytes, so that idle buckets do not count. */
	return crowd > most / 2 && beside > most / 4 && most > CROWD_RATIO * squares / crowd;
}

static bool wants_bonding(const struct path_manager *manager, const struct path_table *table)
{
	const unsigned int large_flows = count_large_flows(manager);
	unsigned int strands = 0;
	bool has_idle_strand = false, filled[PATHSET_MAX_PATHS] = {0};

	for (unsigned int b = 0; b < BUCKET_COUNT; b++)
		filled[manager->buckets[b]] |= manager->large[b];
	for (unsigned int i = 0; i < table->slot_count; i++) {
		strands = MAX(strands, table->ends[i] != 0 ? manager->slots[i].strand : 0);
		has_idle_strand |=
			table->ends[i] != 0 && manager->slots[i].strand > 0 && !filled[i];
	}
	if (manager->bond != BOND_IF_IT_PAYS || strands < 2)
		return manager->bond == BOND_ALWAYS;
	if (stands_out_of_crowd(manager))
		return true;
	/* Bonds that compete for the same paths only add their trials to them. */
	return large_flows > 0 ? has_idle_strand && large_flows <= MIN(strands, BONDED_FLOWS_MAX)
			       : manager->rate_pps < QUIET_PPS;
}

static uint32_t total_kbps(const struct path_manager *manager, const struct path_table *table)
{
	double rate_bps = 0;

	for (unsigned int i = 0; i < table->slot_count; i++)
		rate_bps += table->ends[i] != 0 ? manager->slots[i].rate_bps : 0;
	return (uint32_t)MIN(rate_bps / 1000, UINT32_MAX);
}

static void switch_bonding(struct path_manager *manager, struct path_table *table, int64_t now_us)
{
	enum bonding bonding = now_us < manager->bonding_until_us ? BONDING_ENDING : BONDING_OFF;

	if (wants_bonding(manager, table)) {
		bonding = BONDING_ON;
		manager->bonding_until_us = now_us + BOND_ENDING_US;
		STORE(table->rate_kbps, total_kbps(manager, table));
	}
	if (table->bonding != bonding)
		STORE(table->bonding, bonding);
}

bool path_manager_measure(struct path_manager *manager, struct path_table *table, int64_t now_us)
{
	double seconds = (double)MIN(now_us - manager->measured_us, SEC) / SEC;
	bool was_busy = manager->was_busy, busy = false;
	uint64_t packets = 0;

	if (now_us - manager->measured_us < LOAD_MEASURE_MIN_US)
		return was_busy;
	for (unsigned int i = 0; i < table->slot_count; i++) {
		struct path_slot *slot = &manager->slots[i];
		struct path_counters totals;

		if (slot->route.count == 0)
			continue;
		totals = slot_totals(manager, i);
		busy |= totals.bytes != slot->measured.bytes;
		slot->rate_bps = 8 * (double)(totals.bytes - slot->measured.bytes) / seconds;
		packets += totals.packets - slot->measured.packets;
		slot->measured = totals;
	}
	if ((manager->level || manager->shelter_bps > 0) && (busy || was_busy)) {
		measure_buckets(manager, seconds);
		level(manager, table);
		publish_buckets(manager, table);
	}
	manager->was_busy = busy;
	manager->rate_pps = (double)packets / seconds;
	switch_bonding(manager, table, now_us);
	manager->measured_us = now_us;
	return busy || was_busy;
}

void path_manager_report(const struct path_manager *manager, const struct path_table *table,
			 struct msg_usage *usage)
{
	uint32_t large_flows[PATHSET_MAX_PATHS] = {0};

	for (unsigned int b = 0; b < BUCKET_COUNT; b++)
		large_flows[table->buckets[b]] += manager->large[b];
	usage->key = manager->key;
	usage->count = 0;
	for (unsigned int i = 0; i < table->slot_count; i++) {
		const struct path_slot *slot = &manager->slots[i];
		struct path_counters totals;

		if (slot->route.count == 0)
			continue;
		totals = slot_totals(manager, i);
		usage->paths[usage->count++] = (struct msg_path_usage){
			slot->hash, totals.packets, totals.bytes, slot->rate_bps, large_flows[i]};
	}
}

void path_manager_free(struct path_manager *manager)
{
	free(manager->slots);
}

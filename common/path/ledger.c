#include "common/path/ledger.h"

#include "common/link/load.h"

#include <stdlib.h>

/* A bucket holds a large flow if it carries this much, and a fair part of what the largest does. */
#define LARGE_FLOW_BPS 400e3
#define LARGE_FLOW_RATIO 32

static struct path_counters slot_totals(const struct ledger *ledger, unsigned int slot)
{
	struct path_counters totals = {0};

	for (unsigned int w = 0; w < ledger->usage_count; w++) {
		totals.packets += LOAD(ledger->usage[w]->paths[slot].packets);
		totals.bytes += LOAD(ledger->usage[w]->paths[slot].bytes);
	}
	totals.packets -= ledger->slots[slot].before.packets;
	totals.bytes -= ledger->slots[slot].before.bytes;
	return totals;
}

/* Gives each path its slot. Returns how many slots there are, and marks those that are new. */
static unsigned int assign_slots(struct ledger *ledger, unsigned int old_count,
				 const struct msg_pathset *update, bool *fresh)
{
	unsigned int room = MAX(old_count, update->count), free_slot = 0, count = 0;
	bool kept[PATHSET_MAX_PATHS] = {0}, placed[PATHSET_MAX_PATHS] = {0};

	ledger->slots = xrealloc(ledger->slots, room * sizeof(struct ledger_slot));
	memset(ledger->weights, 0, sizeof(ledger->weights));
	for (unsigned int i = 0; i < update->count; i++) {
		for (unsigned int slot = 0; slot < old_count && !placed[i]; slot++) {
			if (kept[slot] ||
			    !route_equal(&ledger->slots[slot].route, &update->paths[i].route))
				continue;
			kept[slot] = placed[i] = true;
			ledger->weights[slot] = update->paths[i].weight;
		}
	}
	for (unsigned int i = 0; i < update->count; i++) {
		const struct route *route = &update->paths[i].route;

		if (placed[i])
			continue;
		while (kept[free_slot])
			free_slot++;
		kept[free_slot] = fresh[free_slot] = true;
		ledger->slots[free_slot] =
			(struct ledger_slot){.route = *route, .hash = route_hash(route)};
		ledger->weights[free_slot] = update->paths[i].weight;
	}
	for (unsigned int slot = 0; slot < room; slot++) {
		if (kept[slot])
			count = slot + 1;
		else
			ledger->slots[slot].route.count = 0;
	}
	return count;
}

void ledger_update(struct ledger *ledger, struct path_table *table,
		   const struct msg_pathset *update)
{
	bool fresh[PATHSET_MAX_PATHS] = {0};

	table->split = update->split;
	table->pinned = update->key.target >= TARGET_FIRST_GROUP;
	table->gap_us = update->gap_us;
	table->slot_count = assign_slots(ledger, table->slot_count, update, fresh);
	ledger->level = update->level;
	for (unsigned int i = 0; i < table->slot_count; i++) {
		struct ledger_slot *slot = &ledger->slots[i];

		table->ends[i] = slot->route.count > 0 ? route_end(&slot->route) : 0;
		if (fresh[i])
			slot->before = slot_totals(ledger, i);
	}
	for (unsigned int b = 0; b < BUCKET_COUNT; b++)
		if (fresh[table->buckets[b]])
			table->buckets[b] = NO_PATH;
	buckets_assign(table->buckets, ledger->weights, table->slot_count, ledger->large);
}

static void find_large_flows(struct ledger *ledger, double seconds)
{
	uint32_t bytes[BUCKET_COUNT], most = 0;
	int64_t large_lead = 0;
	double threshold;

	for (unsigned int b = 0; b < BUCKET_COUNT; b++) {
		uint32_t total = 0;

		for (unsigned int w = 0; w < ledger->usage_count; w++)
			total += LOAD(ledger->usage[w]->flowlets[b].bytes);
		bytes[b] = total - ledger->bucket_bytes[b];
		ledger->bucket_bytes[b] = total;
		most = MAX(most, bytes[b]);
	}
	threshold = MAX(LARGE_FLOW_BPS / 8 * seconds, (double)most / LARGE_FLOW_RATIO);
	for (unsigned int b = 0; b < BUCKET_COUNT; b++) {
		ledger->large[b] = bytes[b] >= (ledger->large[b] ? threshold / 4 : threshold);
		large_lead += ledger->large[b] ? bytes[b] : -(int64_t)bytes[b];
	}
	/* Where small flows carry most of the traffic, hashing spreads it well enough. */
	if (large_lead <= 0)
		memset(ledger->large, 0, sizeof(ledger->large));
}

static void level(const struct ledger *ledger, struct path_table *table)
{
	uint8_t buckets[BUCKET_COUNT];

	memcpy(buckets, table->buckets, sizeof(buckets));
	buckets_level(buckets, ledger->weights, table->ends, table->slot_count, ledger->large);
	for (unsigned int b = 0; b < BUCKET_COUNT; b++)
		if (buckets[b] != table->buckets[b])
			STORE(table->buckets[b], buckets[b]);
}

bool ledger_measure(struct ledger *ledger, struct path_table *table, int64_t now_us)
{
	double seconds = (double)MIN(now_us - ledger->measured_us, SEC) / SEC;
	bool was_busy = ledger->was_busy, busy = false;

	if (now_us - ledger->measured_us < LOAD_MEASURE_MIN_US)
		return was_busy;
	for (unsigned int i = 0; i < table->slot_count; i++) {
		struct ledger_slot *slot = &ledger->slots[i];
		uint64_t bytes;

		if (slot->route.count == 0)
			continue;
		bytes = slot_totals(ledger, i).bytes;
		busy |= bytes != slot->bytes;
		slot->rate_bps = 8 * (double)(bytes - slot->bytes) / seconds;
		slot->bytes = bytes;
	}
	if (ledger->level && (busy || was_busy)) {
		find_large_flows(ledger, seconds);
		level(ledger, table);
	}
	ledger->was_busy = busy;
	ledger->measured_us = now_us;
	return busy || was_busy;
}

void ledger_report(const struct ledger *ledger, const struct path_table *table,
		   struct msg_usage *usage)
{
	uint32_t large_flows[PATHSET_MAX_PATHS] = {0};

	for (unsigned int b = 0; b < BUCKET_COUNT; b++)
		large_flows[table->buckets[b]] += ledger->large[b];
	usage->key = ledger->key;
	usage->count = 0;
	for (unsigned int i = 0; i < table->slot_count; i++) {
		const struct ledger_slot *slot = &ledger->slots[i];
		struct path_counters totals;

		if (slot->route.count == 0)
			continue;
		totals = slot_totals(ledger, i);
		usage->paths[usage->count++] = (struct msg_path_usage){
			slot->hash, totals.packets, totals.bytes, slot->rate_bps, large_flows[i]};
	}
}

void ledger_free(struct ledger *ledger)
{
	free(ledger->slots);
}

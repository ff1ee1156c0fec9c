#include "pathset.h"

#include "control.h"
#include "table.h"

/* A bucket holds a large flow if it carries this much, and a fair part of what the largest does. */
#define LARGE_FLOW_BPS 400e3
#define LARGE_FLOW_RATIO 32

#define MEASURE_MIN_US (50 * MSEC)

struct slot {
	struct route route; /* no hops: free */
	uint64_t hash;
	uint64_t packets_before, bytes_before; /* counted under earlier paths in this slot */
	uint64_t bytes;
	double rate_bps;
};

/* The main thread's side of a set. */
struct ledger {
	struct pathset_key key;
	struct pathset *set;
	bool level;
	bool was_busy;
	int64_t measured_us;
	struct slot *slots;
	uint32_t weights[PATHSET_MAX_PATHS];
	uint32_t bucket_bytes[BUCKET_COUNT];
	bool large[BUCKET_COUNT];
};

struct pathset **pathsets[TARGET_COUNT];
uint32_t pathset_generation;

static struct table ledgers = {.limit = PATHSETS_MAX,
			       .key_size = sizeof(struct pathset_key),
			       .record_size = sizeof(struct ledger)};

static void slot_totals(const struct pathset *set, unsigned int slot, uint64_t *packets,
			uint64_t *bytes)
{
	*packets = *bytes = 0;
	for (unsigned int w = 0; w < worker_count; w++) {
		*packets += LOAD(set->usage[w]->paths[slot].packets);
		*bytes += LOAD(set->usage[w]->paths[slot].bytes);
	}
}

static void remove_set(struct ledger *ledger)
{
	struct pathset **by_rule = pathsets[ledger->key.target];
	bool last = true;

	PUBLISH(by_rule[ledger->key.rule], NULL);
	for (unsigned int rule = 0; rule <= RULES_MAX; rule++)
		last &= by_rule[rule] == NULL;
	if (last) {
		PUBLISH(pathsets[ledger->key.target], NULL);
		workers_retire(by_rule);
	}
	for (unsigned int w = 0; w < worker_count; w++)
		workers_retire(ledger->set->usage[w]);
	workers_retire(ledger->set);
	free(ledger->slots);
	table_remove(&ledgers, ledger);
}

/* Gives each path its slot. Returns how many slots there are, and marks those that are new. */
static unsigned int assign_slots(struct ledger *ledger, const struct msg_pathset *update,
				 bool *fresh)
{
	unsigned int old_count = ledger->set != NULL ? ledger->set->slot_count : 0, count = 0;
	unsigned int room = MAX(old_count, update->count), free_slot = 0;
	bool kept[PATHSET_MAX_PATHS] = {0}, placed[PATHSET_MAX_PATHS] = {0};

	ledger->slots = xrealloc(ledger->slots, room * sizeof(struct slot));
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
			(struct slot){.route = *route, .hash = route_hash(route)};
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

static void prepare_path(struct path *path, const struct route *route)
{
	size_t size = WIRE_HEADER_SIZE(route->count);

	path->header_size = size;
	path->end = route_end(route);
	path->first = hop_to_wire(route->hops[0]);
	wire_build((void *)(path->header + sizeof(path->header) - size), PAYLOAD_IPV4,
		   be16toh(workers[0]->self_be), route);
}

static struct pathset *build_set(struct ledger *ledger, const struct msg_pathset *update)
{
	const struct pathset *old = ledger->set;
	bool fresh[PATHSET_MAX_PATHS] = {0};
	unsigned int count = assign_slots(ledger, update, fresh);
	struct pathset *set = xcalloc(1, sizeof(*set) + count * sizeof(set->paths[0]));

	set->split = update->split;
	set->pinned = update->key.target >= TARGET_FIRST_GROUP;
	set->mtu = update->mtu;
	set->gap_us = update->gap_us;
	set->slot_count = count;
	for (unsigned int w = 0; w < worker_count; w++)
		set->usage[w] = old != NULL ? old->usage[w] : xcalloc(1, sizeof(*set->usage[w]));
	for (unsigned int i = 0; i < count; i++) {
		struct slot *slot = &ledger->slots[i];

		if (slot->route.count > 0)
			prepare_path(&set->paths[i], &slot->route);
		if (fresh[i])
			slot_totals(set, i, &slot->packets_before, &slot->bytes_before);
	}
	for (unsigned int b = 0; b < BUCKET_COUNT; b++)
		set->buckets[b] =
			old != NULL && !fresh[old->buckets[b]] ? old->buckets[b] : NO_PATH;
	buckets_assign(set->buckets, ledger->weights, count, ledger->large);
	return set;
}

void pathset_install(const struct msg_pathset *update)
{
	struct pathset_key key = update->key;
	struct ledger *ledger =
		update->count > 0 ? table_get(&ledgers, &key) : table_find(&ledgers, &key);
	struct pathset *old;

	if (ledger == NULL) {
		main_drops[DROP_path_table_full] += update->count > 0;
		return;
	}
	if (update->count == 0) {
		remove_set(ledger);
		return;
	}
	old = ledger->set;
	ledger->level = update->level;
	ledger->set = build_set(ledger, update);
	if (pathsets[key.target] == NULL)
		PUBLISH(pathsets[key.target],
			(struct pathset **)xcalloc(RULES_MAX + 1, sizeof(void *)));
	PUBLISH(pathsets[key.target][key.rule], ledger->set);
	workers_retire(old);
	if (old != NULL)
		return;
	PUBLISH(pathset_generation, pathset_generation + 1);
	for (unsigned int w = 0; w < worker_count; w++)
		worker_wake(workers[w]);
}

void pathsets_dump(void)
{
	const struct ledger *ledger;
	struct msg msg;

	TABLE_FOREACH(ledger, &ledgers) {
		const struct pathset *set = ledger->set;

		msg.pathset.key = ledger->key;
		msg.pathset.split = set->split;
		msg.pathset.level = ledger->level;
		msg.pathset.mtu = set->mtu;
		msg.pathset.gap_us = set->gap_us;
		msg.pathset.count = 0;
		for (unsigned int i = 0; i < set->slot_count; i++)
			if (ledger->slots[i].route.count > 0)
				msg.pathset.paths[msg.pathset.count++] = (struct msg_path){
					ledger->weights[i], ledger->slots[i].route};
		control_send_state(msg_seal(&msg, MSG_PATHSET));
	}
}

static void find_large_flows(struct ledger *ledger, double seconds)
{
	uint32_t bytes[BUCKET_COUNT], most = 0;
	int64_t large_lead = 0;
	double threshold;

	for (unsigned int b = 0; b < BUCKET_COUNT; b++) {
		uint32_t total = 0;

		for (unsigned int w = 0; w < worker_count; w++)
			total += LOAD(ledger->set->usage[w]->flowlets[b].bytes);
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

static void level(struct ledger *ledger)
{
	struct pathset *set = ledger->set;
	uint16_t gateways[PATHSET_MAX_PATHS] = {0};
	uint8_t buckets[BUCKET_COUNT];

	for (unsigned int i = 0; i < set->slot_count; i++)
		gateways[i] = set->paths[i].end;
	memcpy(buckets, set->buckets, sizeof(buckets));
	buckets_level(buckets, ledger->weights, gateways, set->slot_count, ledger->large);
	for (unsigned int b = 0; b < BUCKET_COUNT; b++)
		if (buckets[b] != set->buckets[b])
			STORE(set->buckets[b], buckets[b]);
}

/* Returns whether the set has carried anything since the last time. */
static bool measure(struct ledger *ledger, double seconds)
{
	bool busy = false;

	for (unsigned int i = 0; i < ledger->set->slot_count; i++) {
		struct slot *slot = &ledger->slots[i];
		uint64_t packets, bytes;

		if (slot->route.count == 0)
			continue;
		slot_totals(ledger->set, i, &packets, &bytes);
		bytes -= slot->bytes_before;
		busy |= bytes != slot->bytes;
		slot->rate_bps = 8 * (double)(bytes - slot->bytes) / seconds;
		slot->bytes = bytes;
	}
	if (ledger->level && (busy || ledger->was_busy)) {
		find_large_flows(ledger, seconds);
		level(ledger);
	}
	return busy;
}

static void report(const struct ledger *ledger)
{
	uint32_t large_flows[PATHSET_MAX_PATHS] = {0};
	struct msg msg;

	for (unsigned int b = 0; b < BUCKET_COUNT; b++)
		large_flows[ledger->set->buckets[b]] += ledger->large[b];
	msg.usage.key = ledger->key;
	msg.usage.count = 0;
	for (unsigned int i = 0; i < ledger->set->slot_count; i++) {
		const struct slot *slot = &ledger->slots[i];
		uint64_t packets, bytes;

		if (slot->route.count == 0)
			continue;
		slot_totals(ledger->set, i, &packets, &bytes);
		msg.usage.paths[msg.usage.count++] = (struct msg_path_usage){
			slot->hash, packets - slot->packets_before, bytes - slot->bytes_before,
			slot->rate_bps, large_flows[i]};
	}
	control_send(msg_seal(&msg, MSG_USAGE));
}

void pathsets_measure(int64_t now_us, bool all)
{
	struct ledger *ledger;

	TABLE_FOREACH(ledger, &ledgers) {
		int64_t elapsed_us = MIN(now_us - ledger->measured_us, SEC);
		bool was_busy = ledger->was_busy;

		if (elapsed_us >= MEASURE_MIN_US) {
			ledger->was_busy = measure(ledger, (double)elapsed_us / SEC);
			ledger->measured_us = now_us;
		}
		if (all || was_busy || ledger->was_busy)
			report(ledger);
	}
}

#include "common/path/pins.h"

#include <stdlib.h>

/* A set that is in use is aged this often. No worker's clock lags another's by as much. */
#define AGEING_S 60

/* In sets. Each level lies after the one before it, and they add up to PIN_SETS. */
static const uint32_t level_sizes[] = {1 << 14, 1 << 17, 1 << 18, 1 << 18,
				       1 << 17, 1 << 17, 1 << 16, 1 << 15};

#define LEVELS ARRAY_SIZE(level_sizes)
#define LARGEST_LEVEL 2

/* An entry carries all that it means, so no ordering with other memory is needed. */
static uint64_t entry_of(uint32_t flow_hash, uint16_t gateway, uint32_t now_s)
{
	return (uint64_t)flow_hash << 32 | (uint32_t)gateway << 16 | (uint16_t)now_s;
}

/* It can be negative, because another worker may already be in a later second. */
static int idle_s(uint64_t entry, uint32_t now_s)
{
	return (int16_t)(now_s - entry);
}

/* Fails if another worker has written the entry since it was read. */
static bool replace(uint64_t *place, uint64_t seen, uint64_t entry)
{
	return __atomic_compare_exchange_n(place, &seen, entry, false, __ATOMIC_RELEASE,
					   __ATOMIC_RELAXED);
}

void pins_open(struct pins *pins, uint32_t now_s)
{
	if (pins->sets[0].opened_s == 0)
		pins->sets[0].opened_s = now_s;
}

/* Afterwards, idle_s() is true for the set's entries. */
static void age(const struct pins *pins, struct pin_set *set, uint32_t now_s)
{
	if (LOAD(set->ways[0]) == 0)
		return;
	for (int way = 0; way < PIN_WAYS; way++) {
		/* In this order, since whoever wrote a newer entry had aged the set before. */
		const uint64_t entry = LOAD_ACQUIRE(set->ways[way]);
		const uint32_t aged_s = LOAD(set->aged_s);
		int64_t idle;

		if (aged_s != 0 && llabs((int64_t)now_s - aged_s) < AGEING_S)
			return;
		if (entry == 0)
			break;
		idle = (int64_t)now_s - (aged_s != 0 ? (int64_t)aged_s - idle_s(entry, aged_s)
						     : pins->sets[0].opened_s);
		/* A time to come is one of an earlier boot. */
		if (idle > PIN_EXPIRED_S || idle < -AGEING_S)
			idle = PIN_EXPIRED_S;
		replace(&set->ways[way], entry, entry_of(entry >> 32, entry >> 16, now_s - idle));
	}
	STORE(set->aged_s, now_s);
}

static struct pin_set *set_of(struct pins *pins, uint32_t flow_hash, size_t level)
{
	uint32_t first = 0;

	for (size_t i = 0; i < level; i++)
		first += level_sizes[i];
	return &pins->sets[first + (mix64(level << 32 | flow_hash) & (level_sizes[level] - 1))];
}

void pins_prefetch(struct pins *pins, uint32_t flow_hash)
{
	for (size_t level = 0; level < LARGEST_LEVEL; level++)
		__builtin_prefetch(set_of(pins, flow_hash, level));
}

/* No entry is ever emptied, so the search ends at the first empty one. */
static uint64_t *find(struct pins *pins, uint32_t flow_hash, uint32_t now_s, uint64_t *entry)
{
	for (size_t level = 0; level < LEVELS; level++) {
		struct pin_set *set = set_of(pins, flow_hash, level);

		age(pins, set, now_s);
		for (int way = 0; way < PIN_WAYS; way++) {
			*entry = LOAD(set->ways[way]);
			if (*entry == 0)
				return NULL;
			if (*entry >> 32 == flow_hash)
				return &set->ways[way];
		}
	}
	return NULL;
}

/* After find(). The first entry that is empty or expired, or else the one longest idle, or NULL. */
static uint64_t *find_room(struct pins *pins, uint32_t flow_hash, uint32_t now_s, uint64_t *entry)
{
	int longest_s = PIN_IDLE_S - 1;
	uint64_t *room = NULL;

	for (size_t level = 0; level < LEVELS; level++) {
		struct pin_set *set = set_of(pins, flow_hash, level);

		for (int way = 0; way < PIN_WAYS; way++) {
			const uint64_t seen = LOAD(set->ways[way]);
			const int seen_s = seen != 0 ? idle_s(seen, now_s) : PIN_EXPIRED_S;

			if (seen_s <= longest_s)
				continue;
			longest_s = seen_s;
			room = &set->ways[way];
			*entry = seen;
			if (seen_s >= PIN_EXPIRED_S)
				return room;
		}
	}
	return room;
}

uint16_t pins_find(struct pins *pins, uint32_t flow_hash, bool is_open, uint32_t now_s)
{
	uint64_t entry, *place = find(pins, flow_hash, now_s, &entry);
	const uint16_t gateway = entry >> 16;

	if (place == NULL || gateway == 0)
		return 0;
	if (!is_open && idle_s(entry, now_s) >= PIN_EXPIRED_S) {
		replace(place, entry, entry_of(flow_hash, 0, now_s - PIN_EXPIRED_S));
		return 0;
	}
	if (idle_s(entry, now_s) > 0)
		replace(place, entry, entry_of(flow_hash, gateway, now_s));
	return gateway;
}

/* In order, so that a level that no flow has needed is not touched. */
static bool first_levels_have_room(struct pins *pins, uint32_t flow_hash)
{
	for (size_t level = 0; level < LARGEST_LEVEL; level++)
		if (LOAD(set_of(pins, flow_hash, level)->ways[PIN_WAYS - 1]) == 0)
			return true;
	return false;
}

bool pins_crowded(struct pins *pins, uint32_t flow_hash, uint32_t now_s)
{
	return !first_levels_have_room(pins, flow_hash) &&
	       LOAD(set_of(pins, flow_hash, LARGEST_LEVEL)->crowded_until_s) > now_s;
}

/* The flow's entry, or room for one. NULL if there is neither. */
static uint64_t *find_place(struct pins *pins, uint32_t flow_hash, uint32_t now_s, uint64_t *entry)
{
	uint64_t *place = find(pins, flow_hash, now_s, entry);

	if (place == NULL)
		place = find_room(pins, flow_hash, now_s, entry);
	if (place == NULL)
		STORE(set_of(pins, flow_hash, LARGEST_LEVEL)->crowded_until_s, now_s + PIN_IDLE_S);
	return place;
}

bool pins_store(struct pins *pins, uint32_t flow_hash, uint16_t gateway, uint32_t now_s)
{
	uint64_t seen, *place;

	do {
		place = find_place(pins, flow_hash, now_s, &seen);
		/* An empty set has no time yet, so that a mere search writes nothing to it. */
		if (place != NULL && seen == 0)
			STORE(pins->sets[((char *)place - (char *)pins) / sizeof(struct pin_set)]
				      .aged_s,
			      now_s);
	} while (place != NULL && !replace(place, seen, entry_of(flow_hash, gateway, now_s)));
	return place != NULL;
}

bool pins_have_room(struct pins *pins, uint32_t flow_hash, uint32_t now_s)
{
	uint64_t seen;

	return first_levels_have_room(pins, flow_hash) ||
	       find_place(pins, flow_hash, now_s, &seen) != NULL;
}

/* The entry's place gives the low half of the hash, so that half holds the rest of the time. */
uint16_t pins_find_half_open(const struct pins *pins, uint32_t flow_hash, uint32_t now_s)
{
	const uint64_t entry = LOAD(pins->half_open[flow_hash % PIN_HALF_OPEN]);
	const int64_t stored_s = (int64_t)((entry >> 32 ^ flow_hash) << 16 | (uint16_t)entry);

	return llabs(now_s - stored_s) < PIN_HALF_OPEN_S ? entry >> 16 : 0;
}

void pins_store_half_open(struct pins *pins, uint32_t flow_hash, uint16_t gateway, uint32_t now_s)
{
	STORE(pins->half_open[flow_hash % PIN_HALF_OPEN],
	      entry_of(flow_hash ^ now_s >> 16, gateway, now_s));
}

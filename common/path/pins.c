#include "common/path/pins.h"

/* A NAT may forget an idle TCP connection after this long (RFC 5382, REQ-5), and so may we. */
#define PIN_EXPIRED_S (124 * 60)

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

/* It can be -1, because another worker may already be in the next second. */
static int idle_s(uint64_t entry, uint32_t now_s)
{
	return (uint16_t)(now_s + 1 - entry) - 1;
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
static uint64_t *find(struct pins *pins, uint32_t flow_hash, uint64_t *entry)
{
	for (size_t level = 0; level < LEVELS; level++) {
		struct pin_set *set = set_of(pins, flow_hash, level);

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

/* The first entry that is empty or expired, or else the one longest idle, or NULL. */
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

/* Fails if another worker has written the entry since it was read. */
static bool replace(uint64_t *place, uint64_t seen, uint64_t entry)
{
	return __atomic_compare_exchange_n(place, &seen, entry, false, __ATOMIC_RELAXED,
					   __ATOMIC_RELAXED);
}

uint16_t pins_find(struct pins *pins, uint32_t flow_hash, uint32_t now_s)
{
	uint64_t entry, *place = find(pins, flow_hash, &entry);
	const uint16_t gateway = entry >> 16;

	if (place == NULL)
		return 0;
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
	uint64_t *place = find(pins, flow_hash, entry);

	if (place == NULL)
		place = find_room(pins, flow_hash, now_s, entry);
	if (place == NULL)
		STORE(set_of(pins, flow_hash, LARGEST_LEVEL)->crowded_until_s, now_s + PIN_IDLE_S);
	return place;
}

bool pins_store(struct pins *pins, uint32_t flow_hash, uint16_t gateway, uint32_t now_s)
{
	uint64_t seen, *place;

	do
		place = find_place(pins, flow_hash, now_s, &seen);
	while (place != NULL && !replace(place, seen, entry_of(flow_hash, gateway, now_s)));
	return place != NULL;
}

bool pins_have_room(struct pins *pins, uint32_t flow_hash, uint32_t now_s)
{
	uint64_t seen;

	return first_levels_have_room(pins, flow_hash) ||
	       find_place(pins, flow_hash, now_s, &seen) != NULL;
}

uint16_t pins_find_half_open(const struct pins *pins, uint32_t flow_hash)
{
	const uint64_t entry = LOAD(pins->half_open[flow_hash % PIN_HALF_OPEN]);

	return entry >> 32 == flow_hash ? entry >> 16 : 0;
}

void pins_store_half_open(struct pins *pins, uint32_t flow_hash, uint16_t gateway)
{
	STORE(pins->half_open[flow_hash % PIN_HALF_OPEN], entry_of(flow_hash, gateway, 0));
}

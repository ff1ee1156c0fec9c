#include "common/path/pins.h"

/* An entry carries all that it means, so no ordering with other memory is needed. */
#define ENTRY_LOAD(word) atomic_load_explicit(word, memory_order_relaxed)
#define ENTRY_STORE(word, value) atomic_store_explicit(word, value, memory_order_relaxed)

static uint64_t entry_of(uint32_t flow_hash, uint16_t gateway, uint32_t now_s)
{
	return (uint64_t)flow_hash << 32 | (uint32_t)gateway << 16 | (uint16_t)now_s;
}

static struct pin_set *set_of(struct pins *pins, uint32_t flow_hash)
{
	return &pins->sets[flow_hash % PIN_SETS];
}

uint16_t pins_find(struct pins *pins, uint32_t flow_hash, uint32_t now_s)
{
	struct pin_set *set = set_of(pins, flow_hash);

	for (int way = 0; way < PIN_WAYS; way++) {
		uint64_t entry = ENTRY_LOAD(&set->ways[way]);
		uint16_t gateway = entry >> 16;

		if (entry >> 32 != flow_hash || gateway == 0)
			continue;
		if ((uint16_t)entry != (uint16_t)now_s)
			ENTRY_STORE(&set->ways[way], entry_of(flow_hash, gateway, now_s));
		return gateway;
	}
	return 0;
}

bool pins_crowded(struct pins *pins, uint32_t flow_hash, uint32_t now_s)
{
	return ENTRY_LOAD(&set_of(pins, flow_hash)->crowded_until_s) > now_s;
}

bool pins_store(struct pins *pins, uint32_t flow_hash, uint16_t gateway, uint32_t now_s)
{
	struct pin_set *set = set_of(pins, flow_hash);
	unsigned int longest_idle_s = PIN_IDLE_S;
	int chosen = -1;

	for (int way = 0; way < PIN_WAYS; way++) {
		uint64_t entry = ENTRY_LOAD(&set->ways[way]);
		/* Signed, because another worker may already be in the next second. */
		int idle_s = (uint16_t)(now_s + 1 - entry) - 1;

		if (entry == 0 || entry >> 32 == flow_hash) {
			chosen = way;
			break;
		}
		if (idle_s >= (int)longest_idle_s) {
			longest_idle_s = idle_s;
			chosen = way;
		}
	}
	if (chosen >= 0)
		ENTRY_STORE(&set->ways[chosen], entry_of(flow_hash, gateway, now_s));
	else if (ENTRY_LOAD(&set->crowded_until_s) != now_s + PIN_IDLE_S)
		ENTRY_STORE(&set->crowded_until_s, now_s + PIN_IDLE_S);
	return chosen >= 0;
}

/*
 * Which gateway each flow uses. Every gateway has its own NAT, so a flow must keep its gateway.
 *
 * All workers share the table without a lock: an entry is one atomic word, and is written only
 * when a flow starts and then once a second.
 */
#pragma once

#include "common/base/util.h"

#include <stdatomic.h>

#define PIN_SETS 65536
#define PIN_WAYS 7

/* An entry idle for this long may go to another flow. Until that happens it still holds. */
#define PIN_IDLE_S 900

struct pin_set {
	_Atomic uint64_t ways[PIN_WAYS]; /* flow hash, gateway, second last used */
	_Atomic uint64_t crowded_until_s;
};

struct pins {
	struct pin_set sets[PIN_SETS];
};

/* The flow's gateway, or 0. */
uint16_t pins_find(struct pins *pins, uint32_t flow_hash, uint32_t now_s);

/*
 * Whether flows that hash near this one have lately found no room. Such a flow may be under way
 * already, so its gateway must be chosen by the same weightless hash as then.
 */
bool pins_crowded(struct pins *pins, uint32_t flow_hash, uint32_t now_s);

/* Returns false if there is no room. */
bool pins_store(struct pins *pins, uint32_t flow_hash, uint16_t gateway, uint32_t now_s);

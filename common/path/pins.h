/*
 * Which gateway each flow uses. Every gateway has its own NAT, so a flow must keep its gateway.
 *
 * All workers share the table without a lock: an entry is one atomic word, and is written only
 * when a flow starts and then once a second. All zeroes is an empty table, and no content is
 * invalid.
 *
 * A flow has one set of entries at each of several levels, and takes the first with room. So a
 * small site touches only the first megabyte, and a busy one fills the table evenly.
 *
 * An entry has only 16 bits of the clock. Its set has the rest, as of when it was last looked at,
 * and each look keeps the entries' ages from growing beyond PIN_EXPIRED_S.
 *
 * Anyone can send SYNs, so those get only an entry in a small table where the newest wins. However
 * many there are, they take no flow's place.
 */
#pragma once

#include "common/base/util.h"

#define PIN_WAYS 7
#define PIN_SETS (63 << 14)
#define PIN_HALF_OPEN (1 << 16)

/* In a full table, an entry idle for this long may go to another flow. Until then it holds. */
#define PIN_IDLE_S 900

/* A NAT may forget an idle TCP connection after this long (RFC 5382, REQ-5), and so may we. */
#define PIN_EXPIRED_S (124 * 60)

/* Longer than TCP waits between two SYNs. */
#define PIN_HALF_OPEN_S 130

struct pins {
	struct pin_set {
		uint64_t ways[PIN_WAYS]; /* flow hash, gateway, second last used */
		union {
			uint32_t crowded_until_s; /* at the largest level */
			uint32_t opened_s;        /* in the first set: see pins_open() */
		};
		uint32_t aged_s; /* 0 in a file of release 0.2.0 */
	} sets[PIN_SETS];
	uint64_t half_open[PIN_HALF_OPEN];
};

/* Call it before any other. The pins of a set that has no time of its own count from now. */
void pins_open(struct pins *pins, uint32_t now_s);

/* Lets the searches for several flows wait for memory together. */
void pins_prefetch(struct pins *pins, uint32_t flow_hash);

/*
 * The flow's gateway, or 0. It counts as a use. An expired pin is forgotten, unless the flow
 * `is_open`: a connection that has outlasted it has no other gateway to go to.
 */
uint16_t pins_find(struct pins *pins, uint32_t flow_hash, bool is_open, uint32_t now_s);

/*
 * Whether flows that hash near this one have lately found no room. Such a flow may be under way
 * already, so its gateway must be chosen by the same unweighted hash as then.
 */
bool pins_crowded(struct pins *pins, uint32_t flow_hash, uint32_t now_s);

/* Returns false if there is no room. */
bool pins_store(struct pins *pins, uint32_t flow_hash, uint16_t gateway, uint32_t now_s);

/* Whether pins_store() would find room. If not, the flow's place counts as crowded. */
bool pins_have_room(struct pins *pins, uint32_t flow_hash, uint32_t now_s);

/* The gateway of the connection's last SYN, or 0 if that has been forgotten. */
uint16_t pins_find_half_open(const struct pins *pins, uint32_t flow_hash, uint32_t now_s);
void pins_store_half_open(struct pins *pins, uint32_t flow_hash, uint16_t gateway, uint32_t now_s);

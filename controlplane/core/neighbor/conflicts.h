/* The duplicate ids and addresses, and the looped ports, seen in the last minute, for the operator.
 */
#pragma once

#include "common/base/table.h"
#include "controlplane/core/base/env.h"

enum conflict_kind {
	CONFLICT_DUPLICATE_ID,
	CONFLICT_HEARS_ITSELF,
	CONFLICT_DUPLICATE_MAC,
};

struct conflict {
	struct conflict_key {
		uint16_t node;
		uint8_t kind, port;
	} key;
	int64_t seen_us;

	/* For a duplicate address, which `key.node` has too. The two nodes may be one. */
	struct mac mac;
	uint16_t other_node;
};

struct conflicts;

struct conflicts *conflicts_create(struct core_env *env);
void conflicts_destroy(struct conflicts *self);

/* Of struct conflict. */
const struct table *conflicts_table(const struct conflicts *self);
void conflict_note(struct conflicts *self, enum conflict_kind kind, uint16_t node, uint8_t port);
void conflict_note_mac(struct conflicts *self, uint8_t port, struct mac mac, uint16_t holder,
		       uint16_t claimant);
void conflicts_expire(struct conflicts *self);

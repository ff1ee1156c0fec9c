/* The duplicate ids and looped ports seen in the last minute, for the operator. */
#pragma once

#include "common/base/table.h"
#include "controlplane/core/base/env.h"

enum conflict_kind {
	CONFLICT_DUPLICATE_ID,
	CONFLICT_HEARS_ITSELF,
};

struct conflict {
	struct conflict_key {
		uint16_t node;
		uint8_t kind, port;
	} key;
	int64_t seen_us;
};

struct conflicts;

struct conflicts *conflicts_create(struct core_env *env);
void conflicts_destroy(struct conflicts *self);

/* Of struct conflict. */
const struct table *conflicts_table(const struct conflicts *self);
void conflict_note(struct conflicts *self, enum conflict_kind kind, uint16_t node, uint8_t port);
void conflicts_expire(struct conflicts *self);

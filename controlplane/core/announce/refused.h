/* Applies `accept` to announced prefixes, and lists those that it refuses for the operator. */
#pragma once

#include "common/base/table.h"
#include "controlplane/core/base/env.h"

struct refused_prefix {
	struct refused_key {
		struct prefix prefix;
		uint16_t node;
	} key;
	bool redistributed;
	bool marked;
};

struct refused;

struct refused *refused_create(struct core_env *env);
void refused_destroy(struct refused *self);

/* Of struct refused_prefix. */
const struct table *refused_table(const struct refused *self);

/* Whether `accept` refuses the prefix from this node. If so, it is listed, and counted once. */
bool refused_check(struct refused *self, const struct prefix *prefix, uint16_t node,
		   bool redistributed);

/* Forgets whatever has not been checked since the last sweep. */
void refused_sweep(struct refused *self);

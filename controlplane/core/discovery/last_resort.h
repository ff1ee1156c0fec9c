/*
 * Which searches cross a backup link: only those of a source that has just searched in vain.
 *
 * The link's own ends decide this, so it holds for sources and relays that know nothing of backups.
 */
#pragma once

#include "controlplane/core/neighbor/neighbors.h"

struct last_resort;

struct last_resort *last_resort_create(struct core_env *env);
void last_resort_destroy(struct last_resort *self);

/* Whether the request's source has failed to find a path without backup links. */
bool last_resort_is_due(struct last_resort *self, const struct neighbor *link,
			const struct message *message);

/* For a request that is due: whether it is worth its cost on the link, which is then paid. */
bool last_resort_pay(struct last_resort *self, struct neighbor *link, const struct message *message,
		     bool for_neighbor);

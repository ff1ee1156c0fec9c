/*
 * Which searches cross a backup link: only retries, after a search that found nothing.
 *
 * The link's own ends decide this, so it holds for sources and relays that know nothing of backups.
 */
#pragma once

#include "controlplane/core/neighbor/neighbors.h"

struct backup_searches;

struct backup_searches *backup_searches_create(struct core_env *env);

/* Whether the link is no backup, or the request's source has failed to find a path without one. */
bool backup_search_is_due(struct backup_searches *self, const struct neighbor *link,
			  const struct message *message);

/* For a request that is due: whether it is worth its cost on the link, which is then paid. */
bool backup_search_pay(struct backup_searches *self, struct neighbor *link,
		       const struct message *message, bool for_neighbor);

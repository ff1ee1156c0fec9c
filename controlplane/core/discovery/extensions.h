/*
 * Fields at the end of a request or a probe, where nodes of the first release pass them on unread.
 * An extension begins with its kind, and one that cannot be read counts as absent.
 */
#pragma once

#include "controlplane/core/base/message.h"

/* In a request: every node that announces the prefix is a target, whether it is listed or not. */
void extension_set_prefix(struct message *message, const struct prefix *prefix);
bool extension_get_prefix(const struct message *message, struct prefix *prefix);

/*
 * In a request: a Bloom filter of the nodes along a route that has worked. Only they, and nodes
 * that have two of them as neighbours, relay it. If it is absent, every node is in it.
 */
uint64_t corridor_bits(uint16_t node);
uint64_t corridor_of(const struct route *route, uint16_t origin);
void extension_set_corridor(struct message *message, uint64_t corridor);
uint64_t extension_get_corridor(const struct message *message);

/* In a probe: the volume for its reply. 0 if absent. */
void extension_set_volume(struct message *message, float volume_bps);
float extension_get_volume(const struct message *message);

/* In a retry: which backup links it may cross. The values are on the wire. */
enum backup_limit {
	BACKUP_LIMIT_ANY = 0,
	BACKUP_LIMIT_IN_USE = 1,    /* only those that carry data already */
	BACKUP_LIMIT_NO_BACKUP = 2, /* none */
};

void extension_set_backup_limit(struct message *message, enum backup_limit backup_limit);
enum backup_limit extension_get_backup_limit(const struct message *message);

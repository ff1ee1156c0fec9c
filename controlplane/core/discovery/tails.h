/*
 * Fields at the end of a request or a probe, where nodes of the first release pass them on unread.
 * A tail begins with its kind, and one that cannot be read counts as absent.
 */
#pragma once

#include "controlplane/core/base/message.h"

/* In a request: every node that announces the prefix is a target, whether it is listed or not. */
void tail_set_prefix(struct message *message, const struct prefix *prefix);
bool tail_get_prefix(const struct message *message, struct prefix *prefix);

/* In a probe: the volume for its reply. 0 if absent. */
void tail_set_volume(struct message *message, float volume_bps);
float tail_get_volume(const struct message *message);

/* In a retry: which backup links it may cross. The values are on the wire. */
enum restraint {
	RESTRAINT_NONE = 0,
	RESTRAINT_IN_USE = 1, /* only those that carry data already */
	RESTRAINT_ALL = 2,    /* none */
};

void tail_set_restraint(struct message *message, enum restraint restraint);
enum restraint tail_get_restraint(const struct message *message);

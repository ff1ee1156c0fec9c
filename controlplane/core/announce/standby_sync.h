/*
 * Announcements across backup links that stand by, which floods leave out.
 *
 * What has changed crosses at once. Refreshes do not cross while the two ends' digests agree, since
 * they then get round by other links. Otherwise they cross all together in rounds. The more there
 * are, the further apart the rounds, and their lifetimes are lengthened to match.
 */
#pragma once

#include "controlplane/core/announce/announcements.h"

struct standby_sync;

struct standby_sync *standby_sync_create(struct core_env *env, struct neighbors *neighbors,
					 struct announcements *announcements);
void standby_sync_destroy(struct standby_sync *self);

void standby_sync_forget_link(struct standby_sync *self, const struct neighbor *link);

/* Returns when to call again. */
int64_t standby_sync_run(struct standby_sync *self);

/*
 * Announcements across backup links that stand by, which floods leave out.
 *
 * What has changed crosses at once. Refreshes do not cross while the two ends' digests agree, since
 * they then get round by other links. Otherwise they cross all together, the more seldom the more
 * there are, with lifetimes that are lengthened to match.
 */
#pragma once

#include "controlplane/core/announce/announcements.h"

struct bulletins;

struct bulletins *bulletins_create(struct core_env *env, struct neighbors *neighbors,
				   struct announcements *announcements);
void bulletins_destroy(struct bulletins *self);

void bulletins_forget_link(struct bulletins *self, const struct neighbor *link);

/* Returns when to call again. */
int64_t bulletins_run(struct bulletins *self);

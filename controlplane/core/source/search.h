/* When a source floods a route request, and what it says. The policy plans, within these limits. */
#pragma once

#include "controlplane/core/source/paths.h"

/* Returns true when a search has ended unanswered, as did several before it. */
bool search_run(struct source *source, struct path_set *set);

/* Sets without a path queue for their searches, and share a flood where they can. */
void search_run_queue(struct source *source);
void search_leave_queue(struct source *source, struct path_set *set);

/* Something has changed, so a set whose searches have failed does not wait out its backoff. */
void search_retry_soon(struct source *source, struct path_set *set);

void search_answered(struct source *source, struct path_set *set, bool new_path);

/* Probes a route that no search has found, if it is new and the policy has room for it. */
bool search_try_route(struct source *source, struct path_set *set, const struct route *route);

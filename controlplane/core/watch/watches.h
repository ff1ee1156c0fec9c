/* Keeps paths to some nodes without any traffic, to know whether they can be reached. */
#pragma once

#include "controlplane/core/source/sets.h"

struct watches;

/* `run` is the timer of watches_run(), and `changed` is brought forward for each new verdict. */
struct watches *watches_create(struct core_env *env, struct sets *sets, struct timer *run,
			       struct timer *changed);
void watches_destroy(struct watches *self);

/* Begins to watch the node, or goes on. A path over a backup link does not count. */
enum reach watches_ask(struct watches *self, uint16_t node);

/* Ends the watch on every node that has not been asked about since the last sweep. */
void watches_sweep(struct watches *self);

/* A source that has to retry may have noticed a failure sooner than our probes would. */
void watches_overhear_request(struct watches *self, const struct request *request);

/* Call it after sets_run(). Returns when to call again. */
int64_t watches_run(struct watches *self);

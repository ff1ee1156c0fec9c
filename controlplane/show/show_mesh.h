/* The whole mesh, as a survey finds it. */
#pragma once

#include "controlplane/core/survey/census.h"
#include "controlplane/daemon/daemon.h"

/*
 * A copy of a census for one who asked at `asked_us`, to be freed with census_free(). NULL until
 * there is one: call again on later turns of the loop. The data plane must be attached.
 */
struct census *daemon_census(struct daemon *daemon, int64_t asked_us);

/* As a NetJSON NetworkGraph. Any thread may call it. */
json_t *census_json(const struct census *census);

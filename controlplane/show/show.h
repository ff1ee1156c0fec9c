/* The node's state as JSON: for braidctl, and as the source of the metrics. */
#pragma once

#include "controlplane/core/source/paths.h"
#include "controlplane/daemon/daemon.h"

#define SHOW_SUBJECTS(X) \
	X(node)          \
	X(neighbors)     \
	X(links) X(routes) X(paths) X(ports) X(drops) X(topology) X(sessions) X(identities)

enum show_subject {
#define X(name) SHOW_##name,
	SHOW_SUBJECTS(X)
#undef X
};

extern const char *const show_names[];

/* The data plane must be attached. */
json_t *show_subject(const struct daemon *daemon, enum show_subject subject);

/* Appends the set's paths. */
void show_set(const struct daemon *daemon, const struct path_set *set, json_t *paths);

/* The set's index in policy.rules, or null. */
json_t *show_rule(const struct path_set *set);

/* The node's state as JSON: for braidctl, and as the source of the metrics. */
#pragma once

#include "controlplane/core/source/paths.h"
#include "controlplane/daemon/daemon.h"

/* Paths name this many of their prefixes. `show routes` has them all. */
#define PREFIXES_NAMED 4

/* clang-format off */
#define SHOW_SUBJECTS(X) \
	X(node) X(neighbors) X(links) X(routes) X(paths) X(ports) X(drops) X(topology) \
	X(sessions) X(identities) X(bonds) X(stages) X(names) X(subscribers)
/* clang-format on */

enum show_subject {
#define X(name) SHOW_##name,
	SHOW_SUBJECTS(X)
#undef X
};

extern const char *const show_subjects[];

/* The data plane must be attached. */
json_t *show_subject(const struct daemon *daemon, enum show_subject subject);

/* Appends the set's paths. */
void show_set(const struct daemon *daemon, const struct path_set *set, json_t *paths);

/* The first PREFIXES_NAMED that lead to the target. */
json_t *show_prefixes(const struct table *by_target, uint32_t target);

/* The set's index in policy.rules, or null. */
json_t *show_rule(struct pathset_key set);

/* One row of `show neighbors`, and of `show links`. */
json_t *show_neighbor(const struct daemon *daemon, const struct neighbor *neighbor);
json_t *show_link(const struct daemon *daemon, const struct neighbor *neighbor);

/* A row for each kind, whether or not there is a case of it, and one such row. */
json_t *show_faults(const struct daemon *daemon);
json_t *show_fault(enum fault_kind kind, const struct fault *fault);

/* JSON has no infinity, and no one wants 17 digits. */
json_t *show_number(double value);

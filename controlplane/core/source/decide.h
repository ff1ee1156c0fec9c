/* Which of a set's paths are usable, and what the data plane is given. */
#pragma once

#include "controlplane/core/source/paths.h"

/* The paths that are good, for planning a search. `storage` has room for a whole set. */
struct choice set_good_paths(const struct source *source, const struct path_set *set,
			     struct policy_path **storage);

/* Judges the paths, has the policy share the traffic, and installs the result. */
void set_decide(struct source *source, struct path_set *set, bool measured);
void set_uninstall(struct source *source, struct path_set *set);

/* Why the path has its share, in its policy's terms. */
void set_explain(const struct source *source, const struct path_set *set,
		 const struct core_path *path, char *text, size_t size);

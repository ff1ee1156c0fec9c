/* What the path sets and the sessions with the nodes at their ends need of each other. */
#pragma once

#include "controlplane/core/source/paths.h"

/*
 * After the paths' health has been assessed. A path whose end cannot be sent to yet gives way to
 * any other. If there is no other it is chosen as usual, but the set's packets wait.
 */
void set_check_ends(struct source *source, struct path_set *set);

bool set_has_path_to(const struct path_set *set, uint16_t node);

/* For the `find_route` hook of the sessions. `sets` is of struct path_set. */
bool ends_find_route(const struct table *sets, uint16_t node, unsigned int turn,
		     struct session_route *found);

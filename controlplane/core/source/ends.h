/* What the path sets and the sessions with the nodes at their ends need of each other. */
#pragma once

#include "controlplane/core/source/paths.h"

/*
 * After the paths' health has been assessed. A path whose end cannot be sent to yet gives way to
 * any other. If there is no other it is chosen as usual, but the set's packets wait.
 */
void set_check_ends(struct source *source, struct path_set *set);

/* One of the best known paths to the node: another for each `turn`. */
bool ends_find_route(const struct source *source, uint16_t node, unsigned int turn,
		     struct session_route *found);

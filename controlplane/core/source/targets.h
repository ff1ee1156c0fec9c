/* The nodes that a set's paths may end at: one, or the gateways of a group. */
#pragma once

#include "controlplane/core/source/paths.h"

/* Its rule's list, if any of those announces the set's prefix. Otherwise an empty one. */
struct gateway_list set_gateways(const struct source *source, const struct path_set *set);

/* Returns how many there are. */
unsigned int set_target_nodes(const struct source *source, const struct path_set *set,
			      uint16_t nodes[GATEWAYS_MAX]);

bool set_leads_to(const struct source *source, const struct path_set *set,
		  const struct route *route);
void set_add_configured_paths(struct source *source, struct path_set *set);

/* Drops the paths to gateways that have withdrawn. Returns whether the group has changed. */
bool set_follow_group(struct source *source, struct path_set *set);

/* After searches in vain: lists the set's nodes as unreachable. */
void set_give_up_targets(struct source *source, const struct path_set *set);

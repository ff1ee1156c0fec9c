/* What the data plane is told about bonding a set's flows, or copying their packets. */
#pragma once

#include "controlplane/core/source/paths.h"

/* Once the policy in force is known. */
enum bond_mode set_bond_mode(const struct source *source, const struct path_set *set,
			     bool one_channel);

/* Fills in the strands of a message that has the set's paths, which are `listed`, and its MTU. */
void set_offer_strands(const struct path_set *set, struct core_path *const *listed,
		       struct msg_pathset *out);

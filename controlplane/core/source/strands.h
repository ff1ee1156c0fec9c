/* Which of a set's paths one flow may use side by side: to add them up, or for its copies. */
#pragma once

#include "controlplane/core/source/paths.h"

struct strand_offer {
	uint8_t rank;   /* among the paths to its node, from 1; 0 if it is left out */
	float rate_bps; /* what it adds to those before it */
};

double path_narrowest_bps(const struct policy_path *path);

/* Both fill in an offer for each path of the choice. */
void strands_for_rate(const struct choice *choice, struct strand_offer *offers);
void strands_for_copies(const struct choice *choice, struct strand_offer *offers);

/* Once the policy in force is known. */
enum bond_mode set_bond_mode(const struct source *source, const struct path_set *set,
			     bool one_channel);

/* Fills in the strands of a message that has the set's paths, which are `listed`, and its MTU. */
void set_offer_strands(const struct path_set *set, struct core_path *const *listed,
		       struct msg_pathset *out);

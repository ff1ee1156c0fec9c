#include "controlplane/core/source/bonds.h"

#include "controlplane/core/source/strands.h"

enum bond_mode set_bond_mode(const struct source *source, const struct path_set *set,
			     bool one_channel)
{
	const struct rule_config *rule = &source->env->settings.policy->rules[set->key.rule];

	if (rule->copies > 1 || (rule->has_split && rule->split == SPLIT_BOND))
		return BOND_ALWAYS;
	/* Paths on one channel take turns, so they do not add up. */
	return !rule->has_split && policies[set->policy]->bonds && !one_channel ? BOND_IF_IT_PAYS
										: BOND_NEVER;
}

void set_offer_strands(const struct path_set *set, struct core_path *const *listed,
		       struct msg_pathset *out)
{
	struct policy_path *paths[PATHSET_MAX_PATHS];
	struct msg_path *places[PATHSET_MAX_PATHS];
	struct strand_offer offers[PATHSET_MAX_PATHS];
	struct choice fit = {.paths = paths};

	for (unsigned int i = 0; i < out->count && set->bond != BOND_NEVER; i++) {
		if (!listed[i]->end_bonds)
			continue;
		out->paths[i].rate_bps = (float)path_narrowest_bps(&listed[i]->known);
		out->paths[i].delay_us = (uint32_t)MIN(path_delay_us(&listed[i]->known), 10 * SEC);
		if (out->paths[i].packet_max < out->mtu)
			continue;
		places[fit.count] = &out->paths[i];
		paths[fit.count++] = &listed[i]->known;
	}
	if (out->copies > 1)
		strands_for_copies(&fit, offers);
	else
		strands_for_rate(&fit, offers);
	for (unsigned int i = 0; i < fit.count; i++) {
		places[i]->strand = offers[i].rank;
		if (offers[i].rank > 1)
			places[i]->rate_bps = offers[i].rate_bps;
	}
}

#include "controlplane/core/source/strands.h"

#include "common/wire/bond.h"
#include "controlplane/policy/lossy_paths.h"

#include <math.h>

/* A record from another node may claim any rate. */
#define CLAIMED_RATE_MAX_BPS 1e12

/* A path that is this much longer must be twice as wide to come first. */
#define HALVING_DELAY_US (50 * MSEC)

/* The strands to one node so far. */
struct chosen {
	unsigned int count;
	const struct policy_path *paths[BOND_STRANDS];
	double rates_bps[BOND_STRANDS];
};

double path_narrowest_bps(const struct policy_path *path)
{
	double least_bps = INFINITY;

	for (unsigned int at = 0; at < path->route.count; at++)
		least_bps = MIN(least_bps, path->records[at].rate_bps);
	return CLAMP(least_bps, 1, CLAIMED_RATE_MAX_BPS);
}

/* Whether the other path takes the same link, the same radio's airtime, or the same port's rate. */
static bool competes(const struct policy_path *path, unsigned int at,
		     const struct policy_path *other)
{
	const struct hop_record *record = &path->records[at];
	const struct hop *hop = &path->route.hops[at];

	for (unsigned int i = 0; i < other->route.count; i++) {
		const struct hop *its = &other->route.hops[i];
		const bool same_sender =
			route_sender(&other->route, 0, i) == route_sender(&path->route, 0, at);

		if (record->channel != 0 && other->records[i].channel == record->channel &&
		    (same_sender || its->node == hop->node))
			return true;
		/* Links that only their port holds back all have its rate. */
		if (same_sender && hop->tx_port != PORT_ANY && its->tx_port == hop->tx_port &&
		    other->records[i].rate_bps == record->rate_bps)
			return true;
	}
	return path_shares_link(path, at, other);
}

static double added_bps(const struct chosen *chosen, const struct policy_path *path)
{
	double least_bps = path_flow_limit_bps(path);

	for (unsigned int at = 0; at < path->route.count; at++) {
		double left_bps = path->records[at].rate_bps;

		for (unsigned int i = 0; i < chosen->count; i++)
			left_bps -= competes(path, at, chosen->paths[i]) ? chosen->rates_bps[i] : 0;
		least_bps = MIN(least_bps, left_bps);
	}
	return least_bps;
}

static double merit_for_rate(const struct chosen *chosen, const struct policy_path *path)
{
	const double rate_bps = added_bps(chosen, path);
	double burden = path_delay_us(path) / HALVING_DELAY_US;

	/* A path that adds little to the first is not worth its risk. */
	if (chosen->count > 0 && rate_bps < 0.08 * path_narrowest_bps(chosen->paths[0]))
		return -INFINITY;
	/* Of paths that are much alike, the shorter, and that with fewer narrow links. */
	for (unsigned int at = 0; at < path->route.count; at++)
		burden += 0.01 + 0.1 * MIN(rate_bps / path->records[at].rate_bps, 1);
	return rate_bps / (1 + burden);
}

/* The policy's favourite, and then whichever has least in common with those before. */
static double merit_for_copies(const struct chosen *chosen, const struct policy_path *path)
{
	double shared = 0;

	if (chosen->count == 0)
		return path->share;
	/* A link in common is worse than a relay in common. */
	for (unsigned int i = 0; i < chosen->count; i++)
		for (unsigned int at = 0; at < path->route.count; at++)
			shared += (2 * ROUTE_MAX_HOPS) *
					  path_shares_link(path, at, chosen->paths[i]) +
				  route_visits(&chosen->paths[i]->route, path->route.hops[at].node);
	return -shared - MIN(path_delay_us(path) / (10 * SEC), 0.5);
}

static void rank_paths_to(const struct choice *choice, uint16_t node, struct strand_offer *offers,
			  double (*merit)(const struct chosen *, const struct policy_path *))
{
	for (struct chosen chosen = {0}; chosen.count < BOND_STRANDS; chosen.count++) {
		double most = -INFINITY;
		int best = -1;

		for (unsigned int i = 0; i < choice->count; i++) {
			double value;

			if (offers[i].rank != 0 || route_end(&choice->paths[i]->route) != node)
				continue;
			value = merit(&chosen, choice->paths[i]);
			if (value > most) {
				most = value;
				best = (int)i;
			}
		}
		if (best < 0)
			return;
		chosen.paths[chosen.count] = choice->paths[best];
		chosen.rates_bps[chosen.count] =
			CLAMP(added_bps(&chosen, choice->paths[best]), 1, CLAIMED_RATE_MAX_BPS);
		offers[best] = (struct strand_offer){chosen.count + 1,
						     (float)chosen.rates_bps[chosen.count]};
	}
}

static void rank(const struct choice *choice, struct strand_offer *offers,
		 double (*merit)(const struct chosen *, const struct policy_path *))
{
	memset(offers, 0, choice->count * sizeof(*offers));
	for (unsigned int i = 0; i < choice->count; i++) {
		const uint16_t node = route_end(&choice->paths[i]->route);
		unsigned int first = 0;

		while (route_end(&choice->paths[first]->route) != node)
			first++;
		if (first == i)
			rank_paths_to(choice, node, offers, merit);
	}
}

void strands_for_rate(const struct choice *choice, struct strand_offer *offers)
{
	rank(choice, offers, merit_for_rate);
}

void strands_for_copies(const struct choice *choice, struct strand_offer *offers)
{
	rank(choice, offers, merit_for_copies);
}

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

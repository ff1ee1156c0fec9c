#include "controlplane/core/source/decide.h"

#include "controlplane/core/source/backups.h"
#include "controlplane/core/source/ends.h"
#include "controlplane/core/source/holds.h"
#include "controlplane/core/source/strands.h"
#include "controlplane/core/source/targets.h"

#include <math.h>
#include <stdio.h>

#define WEIGHT_SCALE 1000000
#define GAP_MARGIN_US 1000

/* What every IPv4 host must take. TCP is not asked to send less. */
#define MTU_LEAST 576

/* Probes lost in a row that the links' loss explains less than once in a thousand times. */
static unsigned int unanswered_limit(const struct core_path *path)
{
	double delivered = 1;

	for (unsigned int i = 0; i < path->known.route.count; i++)
		delivered *= pow(1 - path->known.records[i].loss, 2);
	if (delivered > 0.9)
		return 3;
	return (unsigned int)ceil(log(1e-3) / log(1 - MAX(delivered, 0.2)));
}

static enum path_health assess_health(struct source *source, const struct path_set *set,
				      struct core_path *path)
{
	const struct neighbor *first = neighbor_find(source->neighbors, path->known.route.hops[0]);
	struct hop_record *records = path->known.records;
	int64_t grace_us = set->per_packet ? SPREAD_GRACE_US : 0;
	const bool is_backup = path_is_backup(source, set, path);
	unsigned int worst = LINK_UP;

	path_age(source, path);
	records[0].state = first != NULL ? first->link.record.state : LINK_DOWN;
	records[0].trouble = first != NULL ? first->link.record.trouble : TROUBLE_NONE;
	path->unfit = path_unfit_hop(path) >= 0 && !is_backup &&
		      source->env->now_us >= set->no_better_until_us;
	if (first != NULL && first->is_static && path->configured) {
		for (unsigned int i = 0; i < path->known.route.count; i++)
			records[i] = first->link.record;
		return is_backup ? PATH_BACKUP : PATH_GOOD;
	}
	if (!path->tried)
		return PATH_UNTRIED;
	for (unsigned int i = 0; i < path->known.route.count; i++)
		worst = MAX(worst, records[i].state);
	path->down_since_us =
		worst == LINK_DOWN ? MIN(path->down_since_us, source->env->now_us) : NEVER;
	if (worst == LINK_DOWN && source->env->now_us - path->down_since_us >= grace_us)
		return PATH_FAILED;
	if (path->unanswered >= unanswered_limit(path))
		return PATH_UNANSWERED;
	if (is_backup)
		return PATH_BACKUP;
	return worst == LINK_HELD ? PATH_HELD : PATH_GOOD;
}

static void end_grace_if_all_are_down(struct path_set *set)
{
	for (unsigned int i = 0; i < set->count; i++)
		if (set->paths[i]->health < PATH_FAILED && set->paths[i]->down_since_us == NEVER)
			return;
	for (unsigned int i = 0; i < set->count; i++) {
		if (set->paths[i]->health >= PATH_FAILED)
			continue;
		set->paths[i]->health = PATH_FAILED;
		set->paths[i]->down_since_us = LONG_AGO;
	}
}

/*
 * The policy chooses among the paths in the best state there is, so the last path is never given
 * up. A static rule's own paths come first while any of them may work.
 */
static void mark_chosen(struct source *source, struct path_set *set)
{
	const struct rule_config *rules = source->env->settings.policy->rules;
	enum path_health best[2] = {PATH_UNTRIED, PATH_UNTRIED}; /* found, configured */
	bool configured, any_configured = false;

	for (unsigned int i = 0; i < set->count; i++)
		set->paths[i]->health = assess_health(source, set, set->paths[i]);
	end_grace_if_all_are_down(set);
	set_check_ends(source, set);
	set_rank_backups(source, set);
	for (unsigned int i = 0; i < set->count; i++) {
		const struct core_path *path = set->paths[i];

		best[path->configured] = MIN(best[path->configured], path->health);
		any_configured |= path->configured;
	}
	configured = any_configured && best[1] <= best[0];
	set->policy = rules[set->key.rule].policy;
	if (set->policy == POLICY_static && !configured)
		set->policy = rules[0].policy;
	set->per_packet &= !configured;
	for (unsigned int i = 0; i < set->count; i++) {
		struct core_path *path = set->paths[i];

		path->chosen = path->configured == configured && path->health == best[configured] &&
			       path->health < PATH_SPARE;
	}
	set_lift_holds(source, set);
}

static struct choice build_choice(const struct source *source, const struct path_set *set,
				  struct policy_path **storage, bool only_good)
{
	struct choice choice = {.parameters = &source->env->settings.policy->parameters,
				.paths = storage,
				.per_packet = set->per_packet};
	uint16_t channel = ports_only_channel(source->ports);

	for (unsigned int i = 0; i < set->count; i++)
		if (set->paths[i]->chosen && (!only_good || set->paths[i]->health <= PATH_BACKUP ||
					      path_hold_is_lifted(set->paths[i])))
			storage[choice.count++] = &set->paths[i]->known;
	choice.one_channel = channel != 0;
	for (unsigned int i = 0; i < choice.count && choice.one_channel; i++)
		for (unsigned int at = 0; at < storage[i]->route.count; at++)
			choice.one_channel &= storage[i]->records[at].channel == channel;
	return choice;
}

struct choice set_good_paths(const struct source *source, const struct path_set *set,
			     struct policy_path **storage)
{
	return build_choice(source, set, storage, true);
}

void set_explain(const struct source *source, const struct path_set *set,
		 const struct core_path *path, char *text, size_t size)
{
	struct policy_path *storage[PATHSET_MAX_PATHS];
	struct choice choice = build_choice(source, set, storage, false);

	if (path_hold_is_lifted(path))
		snprintf(text, size, "it failed lately, but the other paths are too narrow");
	else if (path->health == PATH_UNFIT ||
		 (path->health == PATH_BACKUP && set_unfit_path(set) != NULL))
		set_explain_backup(source, set, path, text, size);
	else if (path->chosen)
		policies[set->policy]->explain(&choice, &path->known, text, size);
	else if (path->health == PATH_SPARE)
		snprintf(text, size, "a backup, and another path works");
	else
		snprintf(text, size, "%s",
			 path->health == PATH_GOOD ? "a configured path works" : "not trusted now");
}

static double normalise(const struct choice *choice)
{
	const double total = choice_total_share(choice);

	if (total > 0)
		choice_scale(choice, 1 / total);
	return total;
}

/* A path without a share stays installed so that its flows can drain, or stay pinned. */
static bool stays_installed(const struct path_set *set, const struct core_path *path)
{
	uint16_t end = route_end(&path->known.route);

	if (path->chosen)
		return true;
	return set->key.target >= TARGET_FIRST_GROUP && path->health < PATH_FAILED &&
	       best_health_to(set, end, NULL) == path->health;
}

static bool is_long_dead(const struct source *source, const struct core_path *path)
{
	return path->health == PATH_FAILED &&
	       unreachable_since_us(source->unreachable, route_end(&path->known.route)) <=
		       source->env->now_us - UNREACHABLE_ANSWERED_US;
}

static void build_pathset_msg(const struct source *source, const struct path_set *set,
			      struct msg_pathset *out)
{
	const struct rule_config *rule = &source->env->settings.policy->rules[set->key.rule];
	const struct policy *policy = policies[set->policy];
	struct core_path *listed[PATHSET_MAX_PATHS];
	double least_us = INFINITY, most_us = 0;
	int mtu = UINT16_MAX;

	out->key = set->key;
	out->split = rule->has_split ? rule->split : set->per_packet ? SPLIT_PACKET : SPLIT_FLOWLET;
	if (out->split == SPLIT_BOND)
		out->split = SPLIT_FLOWLET;
	out->bond = set->bond;
	out->copies = rule->copies;
	out->level = policy->level && out->split == SPLIT_FLOWLET;
	out->gateways = set_gateways(source, set);
	out->unreachable = true;
	out->shelter_bps = 0;
	out->count = 0;
	for (unsigned int i = 0; i < set->count; i++) {
		const struct policy_path *path = &set->paths[i]->known;
		const int packet_max =
			path_packet_max(set, set->paths[i], source->env->settings.mtu);

		if (!stays_installed(set, set->paths[i]))
			continue;
		out->unreachable &= is_long_dead(source, set->paths[i]);
		listed[out->count] = set->paths[i];
		out->paths[out->count++] =
			(struct msg_path){(uint32_t)lround(path->share * WEIGHT_SCALE),
					  path->route,
					  .link_mtu = path_link_mtu(set->paths[i]),
					  .packet_max = MAX(packet_max, 0),
					  .may_split = set->paths[i]->end_joins,
					  .names_hosts = set->paths[i]->end_takes_hosts,
					  .unsteady = path_hold_is_lifted(set->paths[i])};
		if (path_hold_is_lifted(set->paths[i]) && out->split == SPLIT_FLOWLET)
			out->shelter_bps = (float)set_steady_bps(set) / 2;
		if (path->share == 0 && path->rate_bps == 0 && set->bond != BOND_ALWAYS)
			continue;
		least_us = MIN(least_us, path_delay_us(path));
		most_us = MAX(most_us, path_delay_us(path));
		mtu = MIN(mtu, MIN(path_packet_mtu(set, set->paths[i]), packet_max));
	}
	out->mtu = MAX(mtu, MTU_LEAST);
	/* Rounded up to a power of two, so that jitter in the delays does not reinstall the set. */
	out->gap_us = (uint32_t)exp2(ceil(log2(CLAMP(most_us - least_us, 0, SEC) + GAP_MARGIN_US)));
	set_offer_strands(set, listed, out);
}

/* Hosts ignore an error that asks for less than IPv6's least MTU. */
static void warn_if_too_narrow(struct source *source, struct path_set *set,
			       const struct msg_pathset *paths)
{
	const uint16_t node = route_end(&paths->paths[0].route);
	unsigned int most = 0;

	for (unsigned int i = 0; i < paths->count; i++)
		most = MAX(most, paths->paths[i].packet_max);
	if (most < IPV6_MIN_MTU && !set->too_narrow)
		env_notify(source->env, (struct core_event){PART_path, LEVEL_WARNING, "path", node},
			   "node %u can be sent only %u bytes at a time, and IPv6 needs %u: "
			   "upgrade it, "
			   "so that it joins split packets, or raise a link's MTU",
			   node, most, IPV6_MIN_MTU);
	set->too_narrow = most < IPV6_MIN_MTU;
}

static void install(struct source *source, struct path_set *set)
{
	struct msg msg;
	uint64_t hash;

	build_pathset_msg(source, set, &msg.pathset);
	warn_if_too_narrow(source, set, &msg.pathset);
	hash = (uint64_t)msg.pathset.gap_us << 32 | (uint32_t)msg.pathset.mtu << 16 |
	       msg.pathset.gateways.count << 8 | msg.pathset.copies << 6 | msg.pathset.bond << 4 |
	       msg.pathset.unreachable << 3 | msg.pathset.split << 1 | msg.pathset.level;
	hash = mix64(hash) + ilogbf(msg.pathset.shelter_bps + 1);
	for (unsigned int i = 0; i < msg.pathset.count; i++) {
		const struct msg_path *path = &msg.pathset.paths[i];
		/* The rate and delay are rough guides, and worth a new set only if a good deal off.
		 */
		const uint64_t terms = (uint64_t)ilogb(pow(path->rate_bps + 1, 4)) << 16 |
				       ilogb(path->delay_us + GAP_MARGIN_US) << 8 | path->strand;

		hash = mix64(hash ^ route_hash(&path->route)) + (terms << 32 | path->weight);
		hash = mix64(hash) + ((uint64_t)path->link_mtu << 32 | path->packet_max << 3 |
				      path->names_hosts << 2 | path->unsteady << 1 |
				      path->may_split);
	}
	if ((hash | 1) != set->installed)
		env_emit(source->env, msg_finish(&msg, MSG_PATHSET));
	set->installed = hash | 1;
}

void set_uninstall(struct source *source, struct path_set *set)
{
	struct msg msg;

	if (set->installed == 0)
		return;
	set->installed = 0;
	memset(&msg.pathset, 0, offsetof(struct msg_pathset, paths));
	msg.pathset.key = set->key;
	env_emit(source->env, msg_finish(&msg, MSG_PATHSET));
}

static void report_changes(struct source *source, const struct path_set *set,
			   const enum path_health *before)
{
	for (unsigned int i = 0; i < set->count && source->env->settings.notify != NULL; i++) {
		const struct core_path *path = set->paths[i];
		const struct route *route = &path->known.route;

		if (path->health != before[i] && path->health != PATH_UNTRIED)
			env_notify(source->env,
				   (struct core_event){PART_path, LEVEL_DEBUG, "path",
						       route_end(route)},
				   "the %u-hop path to node %u by node %u is %s", route->count,
				   route_end(route), route->hops[0].node,
				   path_health_name(path->health));
	}
}

/* On a crowded channel a search soon finds a new path. With no set installed, packets queue for it.
 */
static bool should_queue_for_search(const struct source *source, const struct path_set *set,
				    const struct choice *choice)
{
	if (!choice->one_channel || !port_is_crowded(ports_table(source->ports)->records[0]) ||
	    set->policy == POLICY_static || set->failed_searches > 2)
		return false;
	for (unsigned int i = 0; i < set->count; i++)
		if (set->paths[i]->health < PATH_FAILED)
			return false;
	return true;
}

/* A policy that shifts traffic by steps would take seconds to refill a path that only paused. */
static void carry_shares_over(const struct source *source, const struct path_set *set,
			      const struct choice *choice)
{
	const int64_t now_us = source->env->now_us;
	double returning = 0;

	for (unsigned int i = 0; i < set->count; i++) {
		struct core_path *path = set->paths[i];

		if (!path->chosen && path->known.share > 0) {
			path->lost_share = policies[set->policy]->level ? path->known.share : 0;
			path->lost_us = now_us;
			path->known.share = 0;
		}
		if (now_us - path->lost_us > SHARE_KEPT_US)
			path->lost_share = 0;
		returning += path->chosen ? path->lost_share : 0;
	}
	if (returning == 0)
		return;
	choice_scale(choice, MAX(1 - returning, 0));
	for (unsigned int i = 0; i < set->count; i++) {
		if (!set->paths[i]->chosen)
			continue;
		set->paths[i]->known.share += set->paths[i]->lost_share;
		set->paths[i]->lost_share = 0;
	}
}

void set_decide(struct source *source, struct path_set *set, bool measured)
{
	struct policy_path *storage[PATHSET_MAX_PATHS];
	enum path_health before[PATHSET_MAX_PATHS] = {0};
	struct choice choice;

	for (unsigned int i = 0; i < set->count; i++)
		before[i] = set->paths[i]->health;
	mark_chosen(source, set);
	report_changes(source, set, before);
	choice = build_choice(source, set, storage, false);
	carry_shares_over(source, set, &choice);
	if (choice.count == 0 || set->awaits_session ||
	    should_queue_for_search(source, set, &choice)) {
		set_uninstall(source, set);
		return;
	}
	choice.measured = measured;
	set->bond = set_bond_mode(source, set, choice.one_channel);
	set->decided_us = source->env->now_us;
	normalise(&choice);
	policies[set->policy]->split(&choice);
	set->per_packet = choice.per_packet;
	if (!(normalise(&choice) > 0))
		for (unsigned int i = 0; i < choice.count; i++)
			choice.paths[i]->share = 1.0 / choice.count;
	install(source, set);
}

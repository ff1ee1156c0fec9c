#include "controlplane/core/source/sets.h"

#include "common/link/load.h"
#include "controlplane/core/discovery/query.h"
#include "controlplane/core/identity/trust.h"
#include "controlplane/core/source/backups.h"
#include "controlplane/core/source/compose.h"
#include "controlplane/core/source/decide.h"
#include "controlplane/core/source/ends.h"
#include "controlplane/core/source/replies.h"
#include "controlplane/core/source/rounds.h"
#include "controlplane/core/source/search.h"
#include "controlplane/core/source/targets.h"

#include <math.h>
#include <stdlib.h>

/* A gateway makes sets that no traffic asks for only while it has fewer than this. */
#define KEPT_SETS_MAX (PATHSETS_MAX / 4)

struct sets {
	struct source source;
	struct timer *timer;
	struct table table;
	int64_t gateways_due_us; /* NEVER while there is none to keep paths to */
};

struct sets *sets_create(struct source source, struct timer *timer)
{
	struct sets *self = xcalloc(1, sizeof(*self));

	*self = (struct sets){source, timer, TABLE_OF(struct path_set, key, PATHSETS_MAX), NEVER};
	lists_init(&self->source.lists);
	self->source.serial = random_next(&source.env->random);
	return self;
}

const struct table *sets_table(const struct sets *self)
{
	return &self->table;
}

void sets_explain(const struct sets *self, const struct path_set *set, const struct core_path *path,
		  char *text, size_t size)
{
	set_explain(&self->source, set, path, text, size);
}

bool sets_find_route(const struct sets *self, uint16_t node, unsigned int turn,
		     struct session_route *found)
{
	return ends_find_route(&self->source, node, turn, found);
}

static bool has_working_path(const struct path_set *set)
{
	for (unsigned int i = 0; i < set->count; i++)
		if (set->paths[i]->health == PATH_GOOD || set->paths[i]->health == PATH_HELD)
			return set->installed != 0;
	return false;
}

/* The more sets there are, the sooner each goes cold, so that their probes are bounded. */
static void review_warmth(struct sets *self, struct path_set *set)
{
	const int64_t now_us = self->source.env->now_us;
	const int64_t share_us = SETS_WARM_US / self->table.count;
	const int64_t until_us =
		MAX(set->kept_us + SET_KEPT_US,
		    share_us > SET_KEPT_US ? set->traffic_us + share_us : LONG_AGO);

	set->failed_us = has_working_path(set) ? NEVER : MIN(set->failed_us, now_us);
	set->warm_until_us = set_is_on_backup(set)
				     ? LONG_AGO
				     : MIN(until_us, set->failed_us + SET_PATHLESS_KEPT_US);
	if (now_us < set->warm_until_us && MIN(set->round_due_us, set->round_ends_us) == NEVER)
		set->due_us = set->round_due_us = now_us;
}

static int64_t expiry_us(const struct path_set *set)
{
	if (set->permanent)
		return NEVER;
	return MAX(set->wanted_us + (set->installed != 0 ? SET_KEPT_US : SET_PATHLESS_KEPT_US),
		   set->warm_until_us);
}

static void wake(struct sets *self, struct path_set *set)
{
	set->due_us = self->source.env->now_us;
	timer_heap_arm(&self->source.timers, &set->timer, set->due_us);
	timer_arm(self->timer, self->source.env->now_us);
}

static struct path_set *set_get(struct sets *self, struct pathset_key key)
{
	struct path_set *set = table_find(&self->table, &key);

	if (set != NULL || key.rule > self->source.env->settings.policy->rule_count)
		return set;
	set = table_get(&self->table, &key);
	if (set == NULL) {
		self->source.env->counters.refused[REFUSED_set_table_full]++;
		return NULL;
	}
	set->wanted_us = self->source.env->now_us - WANTED_FOR_US;
	set->round_began_us = set->searched_us = set->needed_after_us = LONG_AGO;
	set->traffic_us = set->probed_us = set->hurried_until_us = LONG_AGO;
	set->kept_us = set->warm_until_us = LONG_AGO;
	set->round_ends_us = set->search_due_us = set->backup_since_us = set->failed_us = NEVER;
	set->made_us = set->round_due_us = self->source.env->now_us;
	set->run = random_next(&self->source.env->random);
	set->policy = self->source.env->settings.policy->rules[key.rule].policy;
	if (key.target >= TARGET_FIRST_GROUP)
		list_join(&self->source.lists, LIST_GROUPS, set);
	set_add_configured_paths(&self->source, set);
	if (set->policy == POLICY_static && set->count == 0)
		set->policy = self->source.env->settings.policy->rules[0].policy;
	set->search_policy = set->policy;
	wake(self, set);
	return set;
}

static void set_free(struct sets *self, struct path_set *set)
{
	while (set->count > 0)
		path_remove(&self->source, set, set->paths[set->count - 1]);
	free(set->paths);
	search_leave_queue(&self->source, set);
	list_leave(&self->source.lists, LIST_GROUPS, set);
	list_leave(&self->source.lists, LIST_PERMANENT, set);
	timer_heap_cancel(&self->source.timers, &set->timer);
	table_remove(&self->table, set);
}

static void set_drop(struct sets *self, struct path_set *set)
{
	set_uninstall(&self->source, set);
	set_free(self, set);
}

void sets_destroy(struct sets *self)
{
	struct path_set *set;

	TABLE_FOREACH_REVERSE(set, &self->table)
		set_free(self, set);
	table_clear(&self->table);
	lists_free(&self->source.lists);
	timer_heap_free(&self->source.timers);
	free(self);
}

void set_adopt(struct sets *self, const struct msg_pathset *installed)
{
	struct path_set *set = set_get(self, installed->key);
	double total = 0;

	if (set == NULL) {
		set_uninstall(&self->source,
			      &(struct path_set){.key = installed->key, .installed = 1});
		return;
	}
	set->bond = installed->bond;
	for (unsigned int i = 0; i < installed->count; i++)
		total += installed->paths[i].weight;
	for (unsigned int i = 0; i < installed->count; i++) {
		const struct route *route = &installed->paths[i].route;
		struct core_path *path = path_find(set, route);

		if (path == NULL && set->count == PATHSET_MAX_PATHS)
			continue;
		if (path == NULL)
			path = path_add(&self->source, set, route);
		path->tried = path->chosen = true;
		path->end_bonds = installed->paths[i].rate_bps > 0;
		path->end_joins = installed->paths[i].may_split;
		path->end_takes_hosts = installed->paths[i].names_hosts;
		path->overhead = sessions_overhead(self->source.sessions, route_end(route));
		path->known.share = installed->paths[i].weight / total;
		for (unsigned int at = 0; at < route->count; at++)
			path->known.records[at].mtu = installed->paths[i].link_mtu;
	}
	set->installed = 1;
	set->adopted = true;
	set->traffic_us = self->source.env->now_us - WANTED_FOR_US;
	set->searched_us = self->source.env->now_us;
	set->round_began_us = set->round_due_us = set->optional_after_us =
		self->source.env->now_us + ADOPTED_PROBE_DELAY_US;
}

static void note_wanted(struct sets *self, struct path_set *set)
{
	bool was_idle = !set_is_wanted(&self->source, set);

	set->wanted_us = self->source.env->now_us;
	set->warming = false;
	if (!was_idle)
		return;
	set->awake_us = self->source.env->now_us;
	round_advance(&self->source, set);
	wake(self, set);
}

static void note_traffic(struct sets *self, struct path_set *set)
{
	/* While it was only watched, its searches left out backup links. */
	if (set_is_wanted(&self->source, set) && !set_has_traffic(&self->source, set)) {
		search_retry_soon(&self->source, set);
		wake(self, set);
	}
	set->traffic_us = self->source.env->now_us;
	note_wanted(self, set);
}

static struct path_set *set_for(struct sets *self, struct pathset_key key)
{
	const struct core_env *env = self->source.env;
	struct path_set *set = env->synced && key.target != env->id ? set_get(self, key) : NULL;

	if (set != NULL)
		set->hurried_until_us = env->now_us + WATCH_RENEW_US;
	return set;
}

void set_want(struct sets *self, struct pathset_key key)
{
	struct path_set *set = set_for(self, key);

	if (set != NULL)
		note_traffic(self, set);
}

void set_watch(struct sets *self, struct pathset_key key)
{
	struct path_set *set = set_for(self, key);

	if (set == NULL)
		return;
	set->is_watched = true;
	note_wanted(self, set);
}

void set_monitor(struct sets *self, struct pathset_key key)
{
	const struct path_set *set = table_find(&self->table, &key);

	if (set == NULL || !set->behind_backup)
		set_want(self, key);
	set_watch(self, key);
}

static const struct prefix default_routes[] = {{.family = 4}, {.family = 6}};

/* 0 if the mesh has no such route. */
static uint32_t default_target(const struct sets *self, const struct prefix *route)
{
	const struct mesh_prefix *entry = table_find(prefixes_table(self->source.prefixes), route);

	if (entry == NULL)
		return 0;
	return entry->own ? self->source.env->id : entry->target;
}

/* That of traffic which no particular rule matches. */
static uint32_t usual_rule(const struct sets *self)
{
	const struct policy_config *policy = self->source.env->settings.policy;

	for (uint32_t rule = 1; rule <= policy->rule_count; rule++)
		if (memcmp(&policy->rules[rule].match, &MATCH_ANY, sizeof(struct match)) == 0)
			return rule;
	return 0;
}

/* A gateway keeps the way back warm, so that the answer to a first packet does not wait. */
void sets_probed_by(struct sets *self, const struct route_query *query)
{
	const struct core_env *env = self->source.env;
	const struct pathset_key key = {query->origin, usual_rule(self)};
	const struct route back = route_reverse(&query->route, query->origin, query->route.count);
	struct path_set *set;

	if (default_target(self, &default_routes[0]) != env->id &&
	    default_target(self, &default_routes[1]) != env->id)
		return;
	set = self->table.count < KEPT_SETS_MAX ? set_get(self, key)
						: table_find(&self->table, &key);
	if (set == NULL)
		return;
	set->kept_us = env->now_us;
	if (!set_is_wanted(&self->source, set) && search_try_route(&self->source, set, &back))
		wake(self, set);
}

/* Time for every node's search, so that they do not all flood the mesh at once. */
static int64_t gateway_search_spread_us(const struct sets *self)
{
	return prefixes_counts(self->source.prefixes).configured *
	       (GATEWAY_SEARCH_SPREAD_US + flood_airtime_us(&self->source, 0.003));
}

/* A node without a prefix has no hosts that would wait for a path. */
static void keep_gateways(struct sets *self)
{
	struct core_env *env = self->source.env;
	const bool is_due = env->now_us >= self->gateways_due_us;
	bool any = false;

	for (size_t i = 0; i < ARRAY_SIZE(default_routes); i++) {
		const struct pathset_key key = {default_target(self, &default_routes[i]),
						usual_rule(self)};
		struct path_set *set = table_find(&self->table, &key);

		if (key.target == 0 || key.target == env->id ||
		    target_prefix(prefixes_by_target(self->source.prefixes), env->id, 0) == NULL)
			continue;
		any = true;
		if (is_due &&
		    (set == NULL || (set->is_outdated && !set_is_wanted(&self->source, set))) &&
		    (set = set_for(self, key)) != NULL) {
			note_wanted(self, set);
			set->warming = true;
			set->is_outdated = false;
		}
		if (set != NULL)
			set->kept_us = env->now_us;
	}
	if (!any)
		self->gateways_due_us = NEVER;
	else if (is_due || self->gateways_due_us == NEVER)
		self->gateways_due_us = env->now_us + (is_due ? SET_KEPT_US : SEC) +
					env_jitter(env, gateway_search_spread_us(self), 0, 1);
}

void set_probe_soon(struct sets *self, struct pathset_key key)
{
	struct path_set *set = table_find(&self->table, &key);

	if (set == NULL)
		return;
	round_advance(&self->source, set);
	wake(self, set);
}

void set_usage(struct sets *self, const struct msg_usage *usage)
{
	struct path_set *set = table_find(&self->table, &usage->key);
	double rate_bps = 0;

	if (set == NULL)
		return;
	for (unsigned int i = 0; i < set->count; i++) {
		struct core_path *path = set->paths[i];
		struct msg_path_usage used = {.packets = path->packets, .bytes = path->bytes};

		for (unsigned int j = 0; j < usage->count; j++)
			if (usage->paths[j].route_hash == path->hash)
				used = usage->paths[j];
		/* Smoothed as the links' utilisations are, so that the two agree. */
		path->known.rate_bps +=
			load_gain(path->known.records[0].rate_bps, (double)LOAD_MEASURE_US / SEC) *
			(used.rate_bps - path->known.rate_bps);
		/* The average would otherwise never reach 0. */
		if (used.rate_bps == 0 && path->known.rate_bps < 400)
			path->known.rate_bps = 0;
		path->known.large_flows = used.large_flows;
		path->packets = used.packets;
		path->bytes = used.bytes;
		set->unprobed_bytes += used.rate_bps / 8 * LOAD_MEASURE_US / SEC;
		rate_bps += used.rate_bps;
	}
	if (rate_bps == 0)
		return;
	set->mean_bps = set->mean_bps * exp((double)(set->traffic_us - self->source.env->now_us) /
					    MEAN_RATE_US) +
			rate_bps * LOAD_MEASURE_US / MEAN_RATE_US;
	note_traffic(self, set);
	/* Rounds are far apart on a shared channel, and our own load is known without them. */
	if (ports_only_channel(self->source.ports) != 0 &&
	    self->source.env->now_us - set->decided_us >= SEC) {
		set_decide(&self->source, set, false);
		wake(self, set);
	}
}

static struct pathset_key key_named(uint32_t name)
{
	return (struct pathset_key){name >> 8, name & RULES_MAX};
}

/* A shared request bears the name of only one of its sets. */
static struct path_set *set_answered_by(const struct sets *self, const struct route_query *query)
{
	struct pathset_key key = key_named(query->set);

	if (query->flags & QUERY_SHARED)
		key.target = route_end(&query->route);
	return table_find(&self->table, &key);
}

void set_reply(struct sets *self, const struct probe *reply)
{
	struct path_set *set = set_answered_by(self, &reply->query);

	if (set == NULL)
		return;
	set_take_reply(&self->source, set, reply);
	wake(self, set);
}

void sets_notice(struct sets *self, const struct notice *notice)
{
	const struct pathset_key key = key_named(notice->set);
	struct path_set *set = table_find(&self->table, &key);

	if (set != NULL && set_take_notice(&self->source, set, notice))
		wake(self, set);
	if (notice->set != 0)
		return;
	TABLE_FOREACH(set, &self->table)
		if (set_take_notice(&self->source, set, notice))
			wake(self, set);
}

static void decide_list(struct sets *self, uint32_t list)
{
	struct path_set *set;

	LIST_FOREACH_SET(set, &self->source.lists, list) {
		set_decide(&self->source, set, false);
		wake(self, set);
	}
}

void sets_own_link_changed(struct sets *self, uint16_t neighbor)
{
	decide_list(self, LIST_BY_NEIGHBOR + neighbor);
}

void sets_session_changed(struct sets *self, uint16_t node)
{
	decide_list(self, LIST_TO_NODE + node);
}

/* An untried path is not used until a reply comes, and replies that name the node are refused. */
void sets_avoid_revoked(struct sets *self)
{
	const struct core_env *env = self->source.env;
	struct path_set *set;

	TABLE_FOREACH(set, &self->table) {
		for (unsigned int i = 0; i < set->count; i++)
			set->paths[i]->tried &= trust_allows_route(env->settings.trust, env->id,
								   &set->paths[i]->known.route);
		set_decide(&self->source, set, false);
		wake(self, set);
	}
}

/* Any set may now have a better path. */
void sets_own_new_link(struct sets *self)
{
	struct path_set *set;

	self->gateways_due_us = NEVER;
	TABLE_FOREACH(set, &self->table) {
		set->history.new_link = true;
		set->is_outdated = true;
		set->idle_rounds = 0;
		search_retry_soon(&self->source, set);
		round_advance(&self->source, set);
		wake(self, set);
	}
}

/* A static rule with a destination is ready before its first packet. */
static void keep_static_sets(struct sets *self)
{
	const struct policy_config *policy = self->source.env->settings.policy;
	struct path_set *set;

	LIST_FOREACH_SET(set, &self->source.lists, LIST_PERMANENT) {
		set->permanent = false;
		list_leave(&self->source.lists, LIST_PERMANENT, set);
		timer_heap_arm(&self->source.timers, &set->timer, expiry_us(set));
	}
	for (uint32_t rule = 1; rule <= policy->rule_count; rule++) {
		const struct mesh_prefix *entry =
			table_find(prefixes_table(self->source.prefixes),
				   &policy->rules[rule].match.destination);

		if (entry == NULL || entry->own || policy->rules[rule].path_count == 0)
			continue;
		set = set_get(self, (struct pathset_key){entry->target, rule});
		if (set == NULL)
			continue;
		set->permanent = true;
		list_join(&self->source.lists, LIST_PERMANENT, set);
		/* Configured weights need no probe, so a reload applies them at once. */
		if (set->policy == POLICY_static)
			set_decide(&self->source, set, false);
	}
}

void sets_follow_prefixes(struct sets *self)
{
	struct path_set *set;

	keep_static_sets(self);
	LIST_FOREACH_SET(set, &self->source.lists, LIST_GROUPS) {
		const bool had_members = set->members != 0;

		if (!prefixes_has_group(self->source.prefixes, set->key.target)) {
			set_drop(self, set);
		} else if (set_follow_group(&self->source, set)) {
			if (had_members) {
				search_retry_soon(&self->source, set);
				set->is_outdated = true;
				self->gateways_due_us = NEVER;
			}
			wake(self, set);
		}
	}
	keep_gateways(self);
	timer_arm(self->timer, self->gateways_due_us);
}

void sets_retry_unreachable(struct sets *self, uint16_t node)
{
	if (unreachable_retry_soon(self->source.unreachable, node))
		timer_arm(self->timer, self->source.env->now_us);
}

/* A source that has to retry may soon send the target's traffic here, so we look for it too. */
void sets_overhear_request(struct sets *self, const struct request *request)
{
	if (!query_is_retry(&request->query))
		return;
	for (unsigned int i = 0; i < request->target_count; i++)
		if (prefixes_is_fallback_for(self->source.prefixes, request->targets[i]))
			set_want(self, (struct pathset_key){request->targets[i]});
}

static void set_run(struct source *source, struct path_set *set)
{
	set->due_us = NEVER;
	round_run(source, set);
	due_by(&set->due_us, set_review_gateways(source, set));
	if (set_forget_backups(source, set))
		set_decide(source, set, false);
	if (search_run(source, set))
		set_give_up_targets(source, set);
	due_by(&set->due_us, MIN(set->search_due_us, MIN(set->round_due_us, set->round_ends_us)));
}

static void arm_timer(struct sets *self, struct heap_timer *timer)
{
	struct path_set *set = (void *)((char *)timer - offsetof(struct path_set, timer));
	const int64_t now_us = self->source.env->now_us;

	review_warmth(self, set);
	if (now_us >= expiry_us(set)) {
		set_drop(self, set);
		return;
	}
	if (set->due_us <= now_us)
		set_run(&self->source, set);
	/* Always later than now, so that the loop in sets_run() ends. */
	timer_heap_cancel(&self->source.timers, timer);
	timer_heap_arm(&self->source.timers, timer,
		       MAX(MIN(set->due_us, expiry_us(set)), now_us + 1));
}

int64_t sets_run(struct sets *self)
{
	struct heap_timer *timer;
	int64_t due_us = NEVER;
	uint16_t node;

	while ((node = unreachable_next_retry(self->source.unreachable, &due_us)) != 0)
		set_want(self, (struct pathset_key){node});
	keep_gateways(self);
	due_by(&due_us, self->gateways_due_us);
	while ((timer = timer_heap_take(&self->source.timers, self->source.env->now_us)) != NULL)
		arm_timer(self, timer);
	search_run_queue(&self->source);
	due_by(&due_us, timer_heap_first_us(&self->source.timers));
	return MIN(due_us, self->source.queue_due_us);
}

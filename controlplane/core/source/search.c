#include "controlplane/core/source/search.h"

#include "controlplane/core/source/backups.h"
#include "controlplane/core/source/bids.h"
#include "controlplane/core/source/compose.h"
#include "controlplane/core/source/decide.h"

/*
 * Floods, for all of a node's sets together. Each kind has its own budget, so
 * that a search for a better path or a standby never delays one that packets wait for.
 */

static const struct rate_limit needed_limit = {.per_second = 50, .burst = 50};
static const struct rate_limit better_limit = {.per_second = 20, .burst = 20};
static const struct rate_limit standby_limit = {.per_second = 2, .burst = 20};

static int64_t answer_within_us(const struct source *source, const struct path_set *set)
{
	int64_t retry_us = SEARCH_RETRY_FIRST_US << MIN(set->failed_searches, 16);

	if (set->corridor != 0)
		return retry_us + FLOOD_HOPS * flood_airtime_us(source, 1);
	if (set->failed_searches < 12 && !thrift_limits_floods(source, set))
		retry_us = MIN(retry_us, SEARCH_RETRY_SOON_US);
	return MIN(retry_us, SEARCH_RETRY_LAST_US) + 2 * flood_pace_us(source, &set->search) +
	       (int64_t)(MSEC * set->search.wait_ms) +
	       (1 + MIN(set->failed_searches, 4)) * FLOOD_HOPS * flood_airtime_us(source, 0.25);
}

static void end_search(struct source *source, struct path_set *set)
{
	const bool iterates = policy_iterates(policies[set->search_policy]);

	set->searching = false;
	set->history.fruitless = set->search_found_path ? 0 : set->history.fruitless + 1;
	set->optional_after_us =
		source->env->now_us +
		flood_airtime_us(source, iterates ? ITERATION_SHARE : SEARCH_SHARE);
	if (iterates)
		set->optional_after_us =
			MAX(set->optional_after_us, set->searched_us + ITERATION_US);
}

void search_answered(struct source *source, struct path_set *set, bool new_path)
{
	set->search_found_path |= new_path;
	search_leave_queue(source, set);
	set->failed_searches = 0;
	set->corridor = 0;
	if (set->searching && set->search.replies == 1 &&
	    (set->key.target < TARGET_FIRST_GROUP || set->bid.route.count > 0))
		due_by(&set->search_due_us, source->env->now_us);
}

void search_leave_queue(struct source *source, struct path_set *set)
{
	list_leave(&source->lists, LIST_QUEUED + set->failed_searches, set);
}

void search_retry_soon(struct source *source, struct path_set *set)
{
	if (set->failed_searches == 0)
		return;
	search_leave_queue(source, set);
	set->failed_searches = 1;
	due_by(&set->search_due_us, source->env->now_us + 20 * MSEC);
}

static void begin_search(struct source *source, struct path_set *set, const struct choice *known)
{
	if (set->search.new_run) {
		set->run++;
		set->history.searches = 0;
		for (unsigned int i = 0; i < set->count; i++)
			set->paths[i]->known.found = 0;
	}
	search_leave_queue(source, set);
	/* Only the first try keeps to a corridor, and it does not count as a failure. */
	set->corridor = (known->count == 0 || set->search.urgent) && set->failed_searches == 0 &&
					set->corridor == 0
				? thrift_corridor(source, set)
				: 0;
	set->searching = true;
	set->search_found_path = false;
	set->search_serial = ++source->serial;
	set->searched_us = source->env->now_us;
	set->search_due_us = source->env->now_us + answer_within_us(source, set);
	due_by(&set->due_us, set->search_due_us);
	timer_heap_arm(&source->timers, &set->timer, set->due_us);
	set->failed_searches = known->count == 0 ? set->failed_searches + (set->corridor == 0) : 0;
	set->history = (struct search_history){.searches = set->history.searches + 1,
					       .fruitless = set->history.fruitless,
					       .was_pathless = known->count == 0};
}

static bool can_share(const struct path_set *set)
{
	return set->key.target < TARGET_FIRST_GROUP && set->corridor == 0 &&
	       !policy_iterates(policies[set->search_policy]);
}

/* Whether one flood can do for both sets, of which `other` waits in the queue. */
static bool may_share(const struct path_set *set, const struct path_set *other)
{
	return set->key.rule == other->key.rule && can_share(other) &&
	       set->search_policy == other->search_policy &&
	       set->search.filtered == other->search.filtered &&
	       (set->failed_searches > 1) == (other->failed_searches > 0);
}

/* Returns the laxest of their limits on backup links. */
static enum backup_limit add_queued_targets(struct source *source, const struct path_set *set,
					    struct request *request)
{
	enum backup_limit least = BACKUP_LIMIT_NO_BACKUP;
	struct list_walk queue = {LIST_QUEUED, UINT32_MAX};
	struct path_set *other;

	while (can_share(set) && request->target_count < TARGETS_MAX &&
	       (other = list_next(&source->lists, &queue)) != NULL) {
		if (!may_share(set, other))
			continue;
		begin_search(source, other, &(struct choice){0});
		compose_add_target(request, other->key.target);
		least = MIN(least, set_backup_limit(source, other));
	}
	return least;
}

static void search_now(struct source *source, struct path_set *set, const struct choice *known)
{
	struct message message;
	struct request *request = &message.request;

	begin_search(source, set, known);
	compose_request(source, set, known, &message);
	bids_invite(set, request);
	if (known->count == 0) {
		const enum backup_limit others = add_queued_targets(source, set, request);

		if (request->query.flags & QUERY_THOROUGH)
			extension_set_backup_limit(&message,
						   MIN(set_backup_limit(source, set), others));
	}
	env_debug(source->env, source,
		  "request %u searches for node %u%s by %s, with %u good paths known",
		  request->query.serial, request->targets[0],
		  request->target_count > 1 ? " and others" : "", policy_names[set->search_policy],
		  known->count);
	source->env->counters.searches++;
	request_send(source->requests, &message);
}

bool search_try_route(struct source *source, struct path_set *set, const struct route *route)
{
	const struct policy *policy = policies[set->search_policy];

	if (!policy->takes_any_route || path_find(set, route) != NULL ||
	    set->count >= policy->max_paths(&source->env->settings.policy->parameters))
		return false;
	path_add(source, set, route)->health = PATH_UNTRIED;
	set->round_due_us = source->env->now_us;
	set->needed_after_us = source->env->now_us + answer_within_us(source, set);
	set->history.new_link = true;
	return true;
}

/* If the target has just reached us, a probe of the reverse route costs less than a flood. */
static void try_reverse_route(struct source *source, struct path_set *set)
{
	const struct route *route;

	if (set->key.target >= TARGET_FIRST_GROUP || set->count > 0 || set->searched_us != LONG_AGO)
		return;
	route = probes_reverse_route(source->probes, set->key.target);
	if (route != NULL)
		search_try_route(source, set, route);
}

static void forget_reverse_route(struct source *source, struct path_set *set)
{
	for (unsigned int i = set->count; i > 0; i--)
		if (!set->paths[i - 1]->configured && !set->paths[i - 1]->tried)
			path_remove(source, set, set->paths[i - 1]);
}

static void queue_search(struct source *source, struct path_set *set, const struct search *search)
{
	try_reverse_route(source, set);
	if (source->env->now_us < set->needed_after_us) {
		set->search_due_us = set->needed_after_us;
		return;
	}
	forget_reverse_route(source, set);
	set->search = *search;
	list_join(&source->lists, LIST_QUEUED + set->failed_searches, set);
	due_by(&source->queue_due_us, source->env->now_us);
}

static bool within_budget(struct source *source, const struct search *search)
{
	const int64_t now_us = source->env->now_us;

	if (search->urgent)
		return budget_take(&source->needed_budget, now_us, 1, needed_limit);
	if (search->avoid_known)
		return budget_take(&source->standby_budget, now_us, 1, standby_limit);
	return budget_take(&source->better_budget, now_us, 1, better_limit);
}

/*
 * A set on a backup searches as if it had no path, since any other is better, but not urgently.
 * One that seeks a backup does the same, and urgently, or the search would not cross one.
 */
static struct search plan(struct path_set *set, const struct choice *known)
{
	struct choice none = *known;
	struct search search;

	if (!set_is_on_backup(set) && !set->seeks_backup)
		return policies[set->search_policy]->plan(known, &set->history);
	none.count = 0;
	search = policies[set->search_policy]->plan(&none, &set->history);
	/* After a quarter of a second at first, and then ever more seldom. */
	search.wanted = search_is_due(&set->history, 0.25);
	search.urgent = set->seeks_backup;
	return search;
}

static void search_if_due(struct source *source, struct path_set *set)
{
	struct policy_path *storage[PATHSET_MAX_PATHS];
	struct choice known = set_good_paths(source, set, storage);
	struct search search;

	set->search_due_us = NEVER;
	search_leave_queue(source, set);
	if (!set_is_wanted(source, set) || source->env->stopping)
		return;

	/* With its own paths all in doubt, a static rule looks for others by the default policy. */
	set->search_policy = set->policy;
	if (set->policy == POLICY_static &&
	    (known.count == 0 || set_is_on_backup(set) || set->seeks_backup)) {
		set->search_policy = source->env->settings.policy->rules[0].policy;
		if (source->env->now_us < set->awake_us + STATIC_TIMEOUT_US) {
			set->search_due_us = set->awake_us + STATIC_TIMEOUT_US;
			return;
		}
	}
	set->history.seconds_since = (double)(source->env->now_us - set->searched_us) / SEC;
	search = plan(set, &known);
	if (!search.wanted)
		return;
	if (known.count == 0) {
		queue_search(source, set, &search);
		return;
	}
	if (!search.urgent && source->env->now_us < set->optional_after_us) {
		set->search_due_us = set->optional_after_us;
		return;
	}
	/* A backup is paid for, however light the traffic. */
	if (!search.urgent && !set_is_on_backup(set) &&
	    source->env->now_us < MAX(set->searched_us, set->made_us) + thrift_gap_us(source, set))
		return;
	if (!within_budget(source, &search)) {
		source->env->counters.refused[REFUSED_search_rate]++;
		set->search_due_us = set->optional_after_us =
			source->env->now_us + env_jitter(source->env, SEARCH_RETRY_SOON_US, 0.2, 2);
		return;
	}
	set->search = search;
	search_now(source, set, &known);
}

bool search_run(struct source *source, struct path_set *set)
{
	/* After three searches in vain, which take about a second, the target is unreachable. */
	const bool in_vain =
		set->searching && set->failed_searches >= 3 && set_has_traffic(source, set);

	if (set->searching && source->env->now_us < set->search_due_us)
		return false;
	if (set->searching && bids_claim(source, set)) {
		set->search_due_us = source->env->now_us + answer_within_us(source, set);
		return false;
	}
	if (set->searching)
		end_search(source, set);
	search_if_due(source, set);
	return in_vain;
}

/* The set that has failed least often goes first. */
void search_run_queue(struct source *source)
{
	struct path_set *first;

	if (source->env->now_us < source->queue_due_us)
		return;
	source->queue_due_us = NEVER;
	while ((first = list_next(&source->lists, &(struct list_walk){LIST_QUEUED, UINT32_MAX})) !=
	       NULL) {
		if (!budget_take(&source->needed_budget, source->env->now_us, 1, needed_limit)) {
			source->env->counters.refused[REFUSED_search_rate]++;
			source->queue_due_us =
				source->env->now_us + SEC / (int64_t)needed_limit.per_second;
			return;
		}
		search_now(source, first, &(struct choice){0});
	}
}

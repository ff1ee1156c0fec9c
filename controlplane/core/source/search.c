#include "controlplane/core/source/search.h"

#include "controlplane/core/source/decide.h"
#include "controlplane/core/source/rounds.h"

#include <math.h>

/* Floods a second and burst, for all of a node's path sets together. */
#define SEARCH_LIMIT 50, 50

/* A flood that has a cost to go by is paced to reach its destination in about this long. */
#define PACE_US (80 * MSEC)
#define AVOIDING_PACE_US (8 * MSEC)

/* Exponential backoff for a source without a good path. */
#define RETRY_FIRST_US (100 * MSEC)
#define RETRY_SOON_US (500 * MSEC)
#define RETRIES_SOON 12
#define RETRY_LAST_US (8 * SEC)

/* After this many searches in vain, which take about a second, the target is unreachable. */
#define SEARCHES_IN_VAIN 3

/* A static rule's paths get this long to answer before the default policy searches. */
#define STATIC_TIMEOUT_US (300 * MSEC)

/* A search is timed before its route is known, so for a route of this length. */
#define FLOOD_HOPS 8

/* Of a shared channel, for one set's optional searches. A run of iterations is finite, so gets
 * more. */
#define OPTIONAL_SHARE 0.003
#define ITERATION_SHARE 0.015

/* How long a flood takes on this node's slowest channel. */
static int64_t flood_airtime_us(const struct source *source, double share)
{
	const struct core_port *port;
	int64_t longest_us = 0;

	TABLE_FOREACH(port, ports_table(source->ports))
		if (port->channel != 0)
			longest_us =
				MAX(longest_us,
				    port_airtime_us(port, REQUEST_BYTES(FLOOD_HOPS, 0), share));
	return longest_us;
}

static void list_known_links(const struct source *source, const struct choice *known,
			     struct request *request)
{
	for (unsigned int p = 0; p < known->count; p++) {
		const struct route *route = &known->paths[p]->route;

		for (unsigned int at = 0; at < route->count && request->avoid_count < AVOID_MAX;
		     at++) {
			bool listed = false;

			for (unsigned int earlier = 0; earlier < p; earlier++)
				listed |= path_shares_link(known->paths[p], at,
							   known->paths[earlier]);
			if (!listed)
				request->avoid[request->avoid_count++] = link_fingerprint(
					route_sender(route, source->env->id, at), route->hops[at]);
		}
	}
}

static void describe_volume(const struct choice *known, struct request *request)
{
	unsigned int links = 0;
	double log_rates = 0;

	for (unsigned int p = 0; p < known->count; p++) {
		request->volume_bps += (float)known->paths[p]->rate_bps;
		for (unsigned int at = 0; at < known->paths[p]->route.count; at++, links++)
			log_rates += log(known->paths[p]->records[at].rate_bps);
	}
	if (links > 0)
		request->typical_share = (float)(request->volume_bps / exp(log_rates / links));
}

static int64_t pace_us(const struct source *source, const struct search *search)
{
	if (!(search->scale > 0) || isinf(search->scale))
		return 0;
	return search->avoid_known ? AVOIDING_PACE_US
				   : PACE_US + FLOOD_HOPS * flood_airtime_us(source, 0.5);
}

static void send_request(struct source *source, struct path_set *set, const struct choice *known)
{
	const struct search *search = &set->search;
	struct message message;
	struct request *request = &message.request;

	message_begin(&message, MESSAGE_REQUEST);
	*request = (struct request){
		.inquiry = set_inquiry(source, set),
		.bound = (float)search->bound,
		.hold_us_per_cost =
			pace_us(source, search) > 0
				? (float)((double)pace_us(source, search) / search->scale)
				: 0,
		.volume_bps = (float)search->volume_bps,
		.copies = search->copies,
		.replies = search->replies,
		.wait_ms = (uint16_t)search->wait_ms,
	};
	request->inquiry.policy = set->search_policy;
	request->inquiry.serial = set->search_serial = ++source->serial;
	request->inquiry.flags =
		(known->count > 0 && !search->urgent ? INQUIRY_OPTIONAL : 0) |
		(search->filtered ? INQUIRY_FILTERED : 0) |
		(set->failed_searches > 1 || policies[set->search_policy]->reinforce != NULL
			 ? INQUIRY_THOROUGH
			 : 0);
	request->target_count =
		prefixes_target_nodes(source->prefixes, set->key.target, request->targets);
	if (search->avoid_known)
		list_known_links(source, known, request);
	if (policies[set->search_policy]->reinforce != NULL) {
		describe_volume(known, request);
		users_learn_typical_share(source->users, request->typical_share);
	}
	env_debug(source->env, source,
		  "request %u searches for node %u%s by %s, with %u good paths known",
		  request->inquiry.serial, request->targets[0],
		  request->target_count > 1 ? " and other gateways" : "",
		  policy_names[set->search_policy], known->count);
	source->env->counters.searches++;
	request_send(source->requests, &message);
}

static int64_t answer_within_us(const struct source *source, const struct path_set *set)
{
	int64_t retry_us = RETRY_FIRST_US << MIN(set->failed_searches, 16);

	if (set->failed_searches < RETRIES_SOON)
		retry_us = MIN(retry_us, RETRY_SOON_US);
	return MIN(retry_us, RETRY_LAST_US) + 2 * pace_us(source, &set->search) +
	       (int64_t)(MSEC * set->search.wait_ms) +
	       (1 + MIN(set->failed_searches, 4)) * FLOOD_HOPS * flood_airtime_us(source, 0.25);
}

static void end_search(struct source *source, struct path_set *set)
{
	set->searching = false;
	set->history.fruitless = set->search_found_path ? 0 : set->history.fruitless + 1;
	/* On a shared channel, searches that can wait leave it to the traffic most of the time. */
	set->optional_after_us =
		source->env->now_us +
		flood_airtime_us(source, policies[set->search_policy]->reinforce != NULL
						 ? ITERATION_SHARE
						 : OPTIONAL_SHARE);
}

void search_answered(struct source *source, struct path_set *set, bool new_path)
{
	set->search_found_path |= new_path;
	set->failed_searches = 0;
	if (set->searching && set->search.replies == 1 && set->key.target < TARGET_FIRST_GROUP)
		due_by(&set->search_due_us, source->env->now_us);
}

static void begin_search(struct source *source, struct path_set *set, const struct search *search,
			 const struct choice *known)
{
	if (search->new_run) {
		set->run++;
		set->history.searches = 0;
		for (unsigned int i = 0; i < set->count; i++)
			set->paths[i]->known.found = 0;
	}
	set->search = *search;
	set->searching = true;
	set->search_found_path = false;
	set->searched_us = source->env->now_us;
	set->search_due_us = source->env->now_us + answer_within_us(source, set);
	set->failed_searches = known->count == 0 ? set->failed_searches + 1 : 0;
	set->history = (struct search_history){.searches = set->history.searches + 1,
					       .fruitless = set->history.fruitless};
	send_request(source, set, known);
}

static void search_if_due(struct source *source, struct path_set *set)
{
	struct policy_path *storage[PATHSET_MAX_PATHS];
	struct choice known = set_good_paths(source, set, storage);
	struct search search;

	set->search_due_us = NEVER;
	if (!set_is_wanted(source, set) || source->env->stopping)
		return;

	/* With its own paths all in doubt, a static rule looks for others by the default policy. */
	set->search_policy = set->policy;
	if (set->policy == POLICY_static && known.count == 0) {
		set->search_policy = source->env->settings.policy->rules[0].policy;
		if (source->env->now_us < set->awake_us + STATIC_TIMEOUT_US) {
			set->search_due_us = set->awake_us + STATIC_TIMEOUT_US;
			return;
		}
	}
	set->history.seconds_since = (double)(source->env->now_us - set->searched_us) / SEC;
	search = policies[set->search_policy]->plan(&known, &set->history);
	if (!search.wanted)
		return;
	if (known.count > 0 && !search.urgent && source->env->now_us < set->optional_after_us) {
		set->search_due_us = set->optional_after_us;
		return;
	}
	if (!budget_take(&source->search_budget, source->env->now_us, 1, SEARCH_LIMIT)) {
		source->env->counters.refused[REFUSED_search_rate]++;
		set->search_due_us =
			source->env->now_us + env_jitter(source->env, RETRY_SOON_US, 0.2, 1);
		return;
	}
	begin_search(source, set, &search, &known);
}

bool search_run(struct source *source, struct path_set *set)
{
	const bool in_vain = set->searching && set->failed_searches >= SEARCHES_IN_VAIN;

	if (set->searching && source->env->now_us < set->search_due_us)
		return false;
	if (set->searching)
		end_search(source, set);
	search_if_due(source, set);
	return in_vain;
}

#include "controlplane/core/source/compose.h"

#include "controlplane/core/discovery/extensions.h"
#include "controlplane/core/source/rounds.h"
#include "controlplane/core/source/targets.h"

#include <math.h>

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

static void list_relays(const struct route *route, struct request *request)
{
	for (unsigned int at = 0; at + 1 < route->count; at++)
		request->avoid[request->avoid_count++] =
			link_fingerprint(route->hops[at].node, (struct hop){0});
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

int64_t flood_pace_us(const struct source *source, const struct search *search)
{
	if (!(search->scale > 0) || isinf(search->scale))
		return 0;
	return search->avoid_known ? FLOOD_PACE_US / 10
				   : FLOOD_PACE_US + FLOOD_HOPS * flood_airtime_us(source, 0.5);
}

static void list_target(struct request *request, uint16_t node)
{
	if (!request_has_target(request, node))
		request->targets[request->target_count++] = node;
}

/*
 * A group that is too large to list is named by its prefix. Nodes of the first release go by the
 * list alone, so it has the gateways that we have found, and a different few of the rest each time.
 */
static void name_targets(struct source *source, const struct path_set *set,
			 const struct choice *known, struct message *message)
{
	struct request *request = &message->request;
	uint16_t nodes[GATEWAYS_MAX];
	unsigned int count = set_target_nodes(source, set, nodes);
	const struct prefix *prefix =
		count > TARGETS_MAX
			? target_prefix(prefixes_by_target(source->prefixes), set->key.target, 0)
			: NULL;
	unsigned int first = 0;

	if (prefix != NULL) {
		extension_set_prefix(message, prefix);
		/* Every gateway of the group may answer, so each sends few replies. */
		request->replies = MIN(request->replies, 3);
		for (unsigned int i = 0;
		     i < known->count && request->target_count < TARGETS_MAX / 2; i++)
			list_target(request, route_end(&known->paths[i]->route));
		first = random_next(&source->env->random) % count;
	}
	for (unsigned int i = 0; i < count && request->target_count < TARGETS_MAX; i++)
		list_target(request, nodes[(first + i) % count]);
}

void compose_request(struct source *source, const struct path_set *set, const struct choice *known,
		     struct message *message)
{
	const struct search *search = &set->search;
	const bool iterates = policy_iterates(policies[set->search_policy]);
	const int64_t pace_us = flood_pace_us(source, search);
	struct request *request = &message->request;

	message_begin(message, MESSAGE_REQUEST);
	*request = (struct request){
		.query = set_query(source, set),
		.bound = (float)search->bound,
		.hold_us_per_cost = pace_us > 0 ? (float)((double)pace_us / search->scale) : 0,
		.volume_bps = (float)search->volume_bps,
		.copies = search->copies,
		.replies = search->replies,
		.wait_ms = (uint16_t)search->wait_ms,
	};
	request->query.policy = set->search_policy;
	request->query.serial = set->search_serial;
	request->query.flags =
		(known->count > 0 && !search->urgent ? QUERY_OPTIONAL : 0) |
		(search->filtered ? QUERY_FILTERED : 0) |
		(set->failed_searches > 1 || iterates || set->seeks_backup ? QUERY_THOROUGH : 0);
	name_targets(source, set, known, message);
	if (known->count == 0 && thrift_limits_floods(source, set))
		request->replies = request->copies = 1;
	if (set->corridor != 0)
		extension_set_corridor(message, set->corridor);
	list_relays(&search->beside, request);
	if (search->avoid_known)
		list_known_links(source, known, request);
	if (iterates) {
		describe_volume(known, request);
		users_learn_typical_share(source->users, request->typical_share);
	}
}

void compose_add_target(struct request *request, uint16_t node)
{
	request->query.flags |= QUERY_SHARED;
	list_target(request, node);
}

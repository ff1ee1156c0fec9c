#include "controlplane/core/source/replies.h"

#include "controlplane/core/source/backups.h"
#include "controlplane/core/source/bids.h"
#include "controlplane/core/source/decide.h"
#include "controlplane/core/source/holds.h"
#include "controlplane/core/source/rounds.h"
#include "controlplane/core/source/search.h"
#include "controlplane/core/source/targets.h"

static void take_records(const struct source *source, const struct path_set *set,
			 struct core_path *path, const struct probe *reply)
{
	for (unsigned int at = 0; at < path->known.route.count; at++)
		path_note(source, set, path, at, &reply->records[at]);
	path->known.arrival_cost = reply->arrival_cost;
	path->crosses_backup = reply->crosses_backup;
	path->end_bonds = reply->capabilities & CAPABILITY_BONDING;
	path->end_joins = reply->capabilities & CAPABILITY_JOINING;
	path->end_takes_hosts = reply->capabilities & CAPABILITY_HOSTS;
	path->tried = true;
	path->unanswered = 0;
	unreachable_remove(source->unreachable, route_end(&path->known.route));
}

static bool is_needless_backup(const struct source *source, const struct path_set *set,
			       const struct probe *reply)
{
	return !set_needs_backup(set) &&
	       (reply->crosses_backup ||
		prefixes_gateway_is_backup(source->prefixes, set->key.target,
					   route_end(&reply->query.route)));
}

static void take_search_reply(struct source *source, struct path_set *set,
			      const struct probe *reply)
{
	const struct route *route = &reply->query.route;
	struct core_path *path = path_find(set, route);
	bool shared = reply->query.flags & QUERY_SHARED;
	bool is_new = path == NULL || (path->health > PATH_BACKUP && path->health != PATH_UNFIT &&
				       !path_hold_is_lifted(path));

	if ((!shared && reply->query.run != set->run) || !set_leads_to(source, set, route))
		return;
	if (is_needless_backup(source, set, reply) || bids_take(source, set, reply))
		return;
	if (path == NULL)
		path = path_admit(source, set, route);
	env_debug(source->env, source, "request %u found a %u-hop path to node %u by node %u%s",
		  reply->query.serial, route->count, route_end(route), route->hops[0].node,
		  path == NULL ? ", but the set is full" : "");
	search_answered(source, set, is_new && path != NULL);
	if (path == NULL)
		return;
	take_records(source, set, path, reply);
	path->known.found++;
	if (!path->awaited)
		path->probed_us = source->env->now_us;
	path->end_announced = true;
	path->awaited = false;
	set_decide(source, set, false);
	/* After a shared request, only a probe makes the set known to the hops by its own name. */
	if (set->round_due_us == NEVER || shared)
		round_advance(source, set);
}

static void take_probe_reply(struct source *source, struct path_set *set, const struct probe *reply)
{
	struct core_path *path = path_find(set, &reply->query.route);

	if (path == NULL)
		return;
	take_records(source, set, path, reply);
	if (reply->query.serial != set->round_serial)
		return;
	path->round_trip_us = source->env->now_us - path->probed_us;
	round_answered(source, set, path);
}

void set_take_reply(struct source *source, struct path_set *set, const struct probe *reply)
{
	if (reply->query.flags & QUERY_FOUND)
		take_search_reply(source, set, reply);
	else
		take_probe_reply(source, set, reply);
}

/* Applies the notice to every hop that is its link. Returns whether there was one. */
static bool apply_notice(struct source *source, struct path_set *set, const struct notice *notice)
{
	unsigned int last = notice->route.count - 1;
	uint16_t reporter = route_sender(&notice->route, source->env->id, last);
	bool applied = false;

	for (unsigned int p = 0; p < set->count; p++) {
		struct policy_path *path = &set->paths[p]->known;

		for (unsigned int at = 0; at < path->route.count; at++) {
			if (!hop_equal(path->route.hops[at], notice->route.hops[last]) ||
			    route_sender(&path->route, source->env->id, at) != reporter)
				continue;
			/* The link's failure explains a lost probe, so that one is not counted. */
			if (path->records[at].state == LINK_DOWN &&
			    notice->record.state != LINK_DOWN)
				set->paths[p]->unanswered = MAX(set->paths[p]->unanswered, 1) - 1;
			if (notice->set == set_name(set->key))
				path_note(source, set, set->paths[p], at, &notice->record);
			path->records[at].state = notice->record.state;
			path->records[at].trouble = notice->record.trouble;
			applied = true;
		}
	}
	return applied;
}

bool set_take_notice(struct source *source, struct path_set *set, const struct notice *notice)
{
	if (notice->set != 0 && notice->set != set_name(set->key))
		return false;
	if (!apply_notice(source, set, notice))
		return false;
	set->history.new_link |= notice->kind == NOTICE_NEW_LINK;
	set->history.alarm |= notice->kind == NOTICE_RECORD;
	set_decide(source, set, false);
	if (notice->kind == NOTICE_RECORD && notice->record.state == LINK_UP)
		round_advance(source, set);
	return true;
}

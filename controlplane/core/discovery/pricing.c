#include "controlplane/core/discovery/pricing.h"

#include "controlplane/core/discovery/query.h"
#include "controlplane/core/neighbor/backup.h"

#include <float.h>
#include <math.h>

struct pricing {
	struct core_env *env;
	struct node_stats *stats;
	struct users *users;
};

struct pricing *pricing_create(struct core_env *env, struct node_stats *stats, struct users *users)
{
	return NEW(struct pricing, .env = env, .stats = stats, .users = users);
}

static bool is_asker(const struct user *user, const struct route_query *asker)
{
	return user->key.origin == asker->origin && user->key.set == asker->set;
}

/* Counts by a hash of the neighbour's id, which is exact enough for a few dozen. */
static void view_other_sources(const struct pricing *self, const struct route_query *asker,
			       struct hop_view *view)
{
	const struct link_users *link;
	uint64_t children[4] = {0};
	const struct user *user;

	TABLE_FOREACH(link, users_by_link(self->users)) {
		TABLE_FOREACH(user, &link->users) {
			const struct route *route = &user->query.route;
			uint16_t child;

			if (is_asker(user, asker) || self->env->now_us >= user->carrying_until_us)
				continue;
			view->contended |=
				(user->query.flags & QUERY_SOLE) && !(asker->flags & QUERY_SOLE);
			if (route->count < 2)
				continue;
			child = route_sender(route, user->key.origin, route->count - 2);
			children[child / 64 % 4] |= UINT64_C(1) << child % 64;
		}
	}
	for (size_t i = 0; i < ARRAY_SIZE(children); i++)
		view->children += __builtin_popcountll(children[i]);
}

static struct hop_view view_hop(struct pricing *self, const struct neighbor *link,
				const struct route_query *asker)
{
	const struct link_users *on_link = users_of(self->users, link);
	struct user_key asker_key = {asker->origin, asker->set};
	struct hop_view view = {
		.record = link->link.record,
		.node = node_stats_view(self->stats),
		.at_source = asker->origin == self->env->id,
		.log_weight = on_link->log_weight,
		.signals = link->signals,
	};

	view.record.queue_packets = lroundf(link->queue_packets);
	view.record.users =
		MIN(on_link->users.count + (table_find(&on_link->users, &asker_key) == NULL),
		    UINT16_MAX);
	view.record.lifetime_s = INFINITY;
	if (hop_shares_channel(&view.record))
		view.record.utilisation = node_stats_channel_utilisation(self->stats, link->port);
	if (link->signal_count > 0 &&
	    self->env->now_us - link->signals[link->signal_count - 1].time_us < SIGNAL_FRESH_US)
		view.signal_count = link->signal_count;
	if (policy_of(asker)->needs_other_sources)
		view_other_sources(self, asker, &view);
	return view;
}

static struct hop_record price_hop(struct pricing *self, const struct neighbor *link,
				   const struct route_query *asker, double volume_bps)
{
	struct hop_view view = view_hop(self, link, asker);
	struct hop_record record = view.record;

	record.state = backup_state_for_sources(link);
	view.volume_bps = volume_bps;
	policy_of(asker)->price(&asker->parameters, &view, &record);
	/* The policy's lifetime counts from the last signal sample, not from now. */
	if (view.signal_count > 0)
		record_age(&record,
			   self->env->now_us - view.signals[view.signal_count - 1].time_us);
	return record;
}

struct hop_record pricing_record(struct pricing *self, const struct neighbor *link,
				 const struct route_query *asker)
{
	return price_hop(self, link, asker, 0);
}

float pricing_request_cost(struct pricing *self, const struct neighbor *link,
			   const struct request *request)
{
	return (float)MIN(price_hop(self, link, &request->query, request->volume_bps).cost *
				  users_foresight(self->users, &request->query, request->volume_bps,
						  link->link.record.rate_bps),
			  FLT_MAX / ROUTE_MAX_HOPS);
}

double pricing_arrival_cost(struct pricing *self, const struct neighbor *from,
			    const struct route_query *asker)
{
	const struct policy *policy = policy_of(asker);
	struct hop_view view;

	if (policy->arrival_cost == NULL)
		return 0;
	view = view_hop(self, from, asker);
	return policy->arrival_cost(&asker->parameters, &view);
}

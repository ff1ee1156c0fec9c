#include "controlplane/core/discovery/notices.h"

#include "controlplane/core/discovery/query.h"

#include <math.h>

#define NOTICE_BYTES (FRAME_OVERHEAD + 64)

/* Notices, for frames of sources that we do not know as users. */
static const struct rate_limit broken_notice_limit = {.per_second = 200, .burst = 50};

struct notices {
	struct core_env *env;
	struct neighbors *neighbors;
	struct users *users;
	struct pricing *pricing;
	void (*arrived)(void *context, const struct notice *notice);

	bool has_new_link; /* that the users have yet to hear of */
	int64_t new_link_after_us;
	struct budget broken_budget;
	struct recent_notice {
		struct cache_entry entry;
		int64_t sent_us;
		unsigned int repeats;
	} recent_notices[32];
};

struct notices *notices_create(struct core_env *env, struct neighbors *neighbors,
			       struct users *users, struct pricing *pricing,
			       void (*arrived)(void *context, const struct notice *notice))
{
	return NEW(struct notices, .env = env, .neighbors = neighbors, .users = users,
		   .pricing = pricing, .arrived = arrived);
}

/* Sends the notice one hop nearer to its source, from the node that sends on hop `at`. */
static void notice_pass_back(struct notices *self, struct message *message, unsigned int at)
{
	struct notice *notice = &message->notice;
	const struct neighbor *back;

	if (at == 0) {
		self->arrived(self->env->hook_context, notice);
		return;
	}
	notice->position = at - 1;
	back = previous_hop(self->neighbors, &notice->route, notice->origin, at - 1);
	if (back != NULL)
		neighbor_send(self->neighbors, back, message);
}

static void notice_send(struct notices *self, const struct notice *notice)
{
	struct message message;

	env_debug(self->env, discovery, "notice to node %u: the link to node %u is %s",
		  notice->origin, route_end(&notice->route), link_state_name(notice->record.state));
	message_begin(&message, MESSAGE_NOTICE);
	message.notice = *notice;
	notice_pass_back(self, &message, notice->route.count - 1);
}

void notice_input(struct notices *self, const struct neighbor *from, struct message *message)
{
	const struct notice *notice = &message->notice;

	if (route_sender(&notice->route, notice->origin, notice->position) == self->env->id &&
	    arrived_over(from, &notice->route, notice->origin, notice->position, true))
		notice_pass_back(self, message, notice->position);
	else
		self->env->counters.refused[REFUSED_control_misrouted]++;
}

static void notify_user(struct notices *self, struct user *user, const struct hop_record *record,
			enum notice_kind kind)
{
	user->notified = *record;
	user->notified_us = self->env->now_us;
	notice_send(self, &(struct notice){user->key.origin, user->key.set, kind, 0,
					   user->query.route, *record});
}

/* For a static path's "any link" hop, the record is that of the best link to the node. */
static const struct neighbor *link_of(const struct notices *self, const struct neighbor *link,
				      const struct user *user)
{
	struct hop hop = user->query.route.hops[user->query.route.count - 1];

	return hop.tx_port == PORT_ANY ? neighbor_find(self->neighbors, hop) : link;
}

/* News that comes too soon after the last waits for a later report of any link. */
static void tell_of_new_link(struct notices *self)
{
	const struct link_users *link;
	struct user *user;

	if (!self->has_new_link || self->env->now_us < self->new_link_after_us)
		return;
	self->has_new_link = false;
	TABLE_FOREACH(link, users_by_link(self->users)) {
		TABLE_FOREACH(user, &link->users) {
			const struct hop_record record = pricing_record(
				self->pricing, link_of(self, link->neighbor, user), &user->query);

			notify_user(self, user, &record, NOTICE_NEW_LINK);
			self->new_link_after_us = self->env->now_us + 2 * NOTICE_GAP_US;
		}
	}
}

void notices_link_changed(struct notices *self, const struct neighbor *link, bool state_changed)
{
	const struct table *users = &users_of(self->users, link)->users;
	int64_t gap_us = MAX(NOTICE_GAP_US, port_airtime_us(link->port, NOTICE_BYTES * users->count,
							    NOTICE_SHARE));
	struct user *user;

	TABLE_FOREACH(user, users) {
		const struct policy *policy = policy_of(&user->query);
		bool mtu_fell = link->link.record.mtu < user->notified.mtu;
		struct hop_record record;

		if (!state_changed && !mtu_fell &&
		    (policy->notifies == NULL || self->env->now_us - user->notified_us < gap_us))
			continue;
		record = pricing_record(self->pricing, link_of(self, link, user), &user->query);
		if (state_changed || mtu_fell ||
		    policy->notifies(&user->query.parameters, &user->notified, &record))
			notify_user(self, user, &record, NOTICE_RECORD);
		if (mtu_fell)
			user->notified.mtu = link->link.record.mtu;
	}
	tell_of_new_link(self);
}

void notices_new_link(struct notices *self)
{
	self->has_new_link = true;
	tell_of_new_link(self);
}

void notices_link_broken(struct notices *self, const struct msg_broken *broken)
{
	const struct route *route = &broken->route;
	const struct neighbor *link = neighbor_find(self->neighbors, route->hops[route->count - 1]);
	struct notice notice = {
		.origin = broken->source,
		.route = *route,
		.record = {.rate_bps = 1, .state = LINK_DOWN},
	};
	struct recent_notice *recent;
	int64_t gap_us = NOTICE_FAILURE_GAP_US;

	if (link != NULL) {
		notice.record = link->link.record;
		notice.record.lifetime_s = INFINITY;
		gap_us = MAX(gap_us, port_airtime_us(link->port, NOTICE_BYTES, FLOOD_SHARE));
	}
	if (notice.record.state == LINK_UP ||
	    route_sender(route, broken->source, route->count - 1) != self->env->id)
		return;
	/* Exponential backoff: a source that goes on sending has no other path. */
	recent = env_cache_get(self->env, CACHE_OF(self->recent_notices),
			       route_hash(route) + broken->source, 2 * SEC);
	if (recent->entry.is_new)
		recent->sent_us = LONG_AGO;
	if (self->env->now_us - recent->sent_us < MIN(gap_us << recent->repeats, SEC) ||
	    !budget_take(&self->broken_budget, self->env->now_us, 1, broken_notice_limit))
		return;
	recent->sent_us = self->env->now_us;
	recent->repeats = MIN(recent->repeats + 1, 8);
	notice_send(self, &notice);
}

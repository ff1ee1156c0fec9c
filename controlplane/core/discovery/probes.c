#include "controlplane/core/discovery/probes.h"

#include "controlplane/core/discovery/extensions.h"
#include "controlplane/core/discovery/query.h"
#include "controlplane/core/neighbor/backup.h"

#include <stdlib.h>

struct probes {
	struct core_env *env;
	struct neighbors *neighbors;
	struct duplicate_id *duplicate;
	struct users *users;
	struct pricing *pricing;
	struct notices *notices;
	void (*replied)(void *context, const struct probe *reply);

	/* Back to each node that we have lately answered. One that is forgotten is searched for. */
	struct reverse_route {
		struct cache_entry entry;
		struct route route;
	} reverse_routes[1024], overheard_routes[1024];
};

struct probes *probes_create(struct core_env *env, struct neighbors *neighbors,
			     struct duplicate_id *duplicate, struct users *users,
			     struct pricing *pricing, struct notices *notices,
			     void (*replied)(void *context, const struct probe *reply))
{
	struct probes *self = xcalloc(1, sizeof(*self));

	self->env = env;
	self->neighbors = neighbors;
	self->duplicate = duplicate;
	self->users = users;
	self->pricing = pricing;
	self->notices = notices;
	self->replied = replied;
	return self;
}

void probes_destroy(struct probes *self)
{
	free(self);
}

const struct route *probes_reverse_route(const struct probes *self, uint16_t node)
{
	const struct reverse_route *back =
		cache_find(CACHE_OF(self->reverse_routes), node, self->env->now_us);

	return back != NULL ? &back->route : NULL;
}

/* The best guess is a route that the node's packets take, and else its request's first. */
static void note_reverse_route(struct probes *self, const struct route_query *query)
{
	struct reverse_route *back;

	if (!(query->flags & QUERY_CARRYING) && probes_reverse_route(self, query->origin) != NULL)
		return;
	back = env_cache_get(self->env, CACHE_OF(self->reverse_routes), query->origin,
			     REVERSE_ROUTE_US);
	back->route = route_reverse(&query->route, query->origin, query->route.count);
}

void probes_overhear(struct probes *self, const struct route_query *query)
{
	struct route back = route_reverse(&query->route, query->origin, query->route.count);

	for (; back.count > 0; back.count--) {
		struct reverse_route *known =
			env_cache_get(self->env, CACHE_OF(self->overheard_routes), route_end(&back),
				      OVERHEARD_ROUTE_US);

		known->route = back;
	}
}

const struct route *probes_overheard_route(const struct probes *self, uint32_t node)
{
	const struct reverse_route *back =
		cache_find(CACHE_OF(self->overheard_routes), node, self->env->now_us);

	return back != NULL ? &back->route : NULL;
}

/* Sends the reply back across hop `position`. */
static void reply_send_back(struct probes *self, struct message *message, unsigned int position)
{
	const struct route_query *query = &message->probe.query;
	struct neighbor *back =
		previous_hop(self->neighbors, &query->route, query->origin, position);

	if (back == NULL)
		return;
	message->probe.position = position;
	message->probe.crosses_backup |= neighbor_is_backup(back);
	if (backup_afford(self->env, back, ALLOWANCE_REPLIES, message))
		neighbor_send(self->neighbors, back, message);
}

/* At the node that sends on hop `position`: adds that hop's record, and passes the reply on. */
static void reply_add_record(struct probes *self, struct message *message, unsigned int position)
{
	struct probe *reply = &message->probe;
	struct neighbor *link = neighbor_find(self->neighbors, reply->query.route.hops[position]);
	struct user *user;

	if (link == NULL)
		return;
	reply->crosses_backup |= neighbor_is_backup(link);
	backup_note_answer(self->env, link);
	user = user_note(self->users, link, &reply->query, position);
	if (user != NULL)
		user_reinforce(self->users, link, user, reply);
	reply->records[position] = pricing_record(self->pricing, link, &reply->query);
	if (user != NULL)
		user->notified = reply->records[position];
	if (position == 0)
		self->replied(self->env->hook_context, reply);
	else
		reply_send_back(self, message, position - 1);
}

void reply_begin(struct probes *self, struct message *message)
{
	struct probe *reply = &message->probe;
	const struct route *route = &reply->query.route;
	unsigned int last = route->count - 1;
	const struct neighbor *from =
		previous_hop(self->neighbors, route, reply->query.origin, last);

	if (from == NULL)
		return;
	note_reverse_route(self, &reply->query);
	message->type = MESSAGE_REPLY;
	reply->capabilities = env_capabilities(self->env);
	reply->crosses_backup = false;
	reply->arrival_cost = (float)pricing_arrival_cost(self->pricing, from, &reply->query);
	reply_send_back(self, message, last);
}

/* A probe crosses an idle backup link only if its path is carrying traffic. */
static bool probe_may_cross(const struct probes *self, struct neighbor *link,
			    const struct probe *probe)
{
	if (!(probe->query.flags & QUERY_CARRYING))
		return !backup_is_idle(self->env, link);
	backup_note_carrying(self->env, link);
	return true;
}

/* A link that is down is tried too: the probe is how its source learns that it works again. */
void probe_forward(struct probes *self, struct message *message)
{
	struct probe *probe = &message->probe;
	const struct route *route = &probe->query.route;
	struct neighbor *next = neighbor_find(self->neighbors, route->hops[probe->position]);

	if (next == NULL || next->link.record.state == LINK_DOWN) {
		struct msg_broken broken = {probe->query.origin, *route};

		broken.route.count = probe->position + 1;
		if (probe->position > 0 && (probe->query.flags & QUERY_CARRYING))
			notices_link_broken(self->notices, &broken);
	}
	if (next == NULL || !probe_may_cross(self, next, probe))
		return;
	user_note(self->users, next, &probe->query, probe->position);
	if (next->is_static && !next->verified && probe->position + 1U == route->count) {
		/* A static neighbour is always up and never answers, so we answer for it. */
		message->type = MESSAGE_REPLY;
		probe->capabilities = 0;
		probe->crosses_backup = probe->is_bid = false;
		probe->volume_bps = probe->arrival_cost = 0;
		reply_add_record(self, message, probe->position);
	} else if (backup_afford(self->env, next, ALLOWANCE_SEARCHES_BEYOND, message)) {
		neighbor_send(self->neighbors, next, message);
	}
}

bool probe_input(struct probes *self, struct neighbor *from, struct message *message)
{
	struct probe *probe = &message->probe;
	const struct route *route = &probe->query.route;
	bool is_reply = message->type == MESSAGE_REPLY;
	uint16_t receiver = is_reply ? route_sender(route, probe->query.origin, probe->position)
				     : route->hops[probe->position].node;

	if (receiver != self->env->id ||
	    !arrived_over(from, route, probe->query.origin, probe->position, is_reply)) {
		self->env->counters.refused[REFUSED_control_misrouted]++;
		return false;
	}
	if (is_reply) {
		reply_add_record(self, message, probe->position);
		return false;
	}
	if (duplicate_id_status(self->duplicate)->yielding || !probe_may_cross(self, from, probe))
		return false;
	if (++probe->position < route->count) {
		probe_forward(self, message);
		return false;
	}
	probe->volume_bps = extension_get_volume(message);
	probe->is_bid = false;
	reply_begin(self, message);
	return true;
}

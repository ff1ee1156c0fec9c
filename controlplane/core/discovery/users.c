#include "controlplane/core/discovery/users.h"

#include "controlplane/core/discovery/query.h"

#include <math.h>
#include <stdlib.h>

#define TYPICAL_SHARE_GAIN 0.05
#define USERS_MAX 65536

struct users {
	struct core_env *env;
	struct timer *timer;
	struct neighbors *neighbors;

	struct table links;
	unsigned int count;
	double typical_share;
};

struct users *users_create(struct core_env *env, struct timer *timer, struct neighbors *neighbors)
{
	return NEW(struct users, .env = env, .timer = timer, .neighbors = neighbors,
		   .links = TABLE_OF(struct link_users, key, NEIGHBORS_MAX));
}

void users_destroy(struct users *self)
{
	struct link_users *link;

	TABLE_FOREACH(link, &self->links)
		table_clear(&link->users);
	table_clear(&self->links);
	free(self);
}

const struct table *users_by_link(const struct users *self)
{
	return &self->links;
}

const struct link_users *users_of(const struct users *self, const struct neighbor *neighbor)
{
	static const struct link_users none;
	const struct link_users *link = table_find(&self->links, &neighbor->key);

	return link != NULL ? link : &none;
}

unsigned int users_count(const struct users *self)
{
	return self->count;
}

static void user_remove(struct users *self, struct link_users *link, struct user *user)
{
	link->log_weight = MAX(link->log_weight - user->log_weight, 0);
	self->count--;
	table_remove(&link->users, user);
}

void users_forget_link(struct users *self, const struct neighbor *neighbor)
{
	struct link_users *link = table_find(&self->links, &neighbor->key);

	if (link == NULL)
		return;
	self->count -= link->users.count;
	table_clear(&link->users);
	table_remove(&self->links, link);
}

struct user *user_note(struct users *self, const struct neighbor *neighbor,
		       const struct route_query *query, unsigned int position)
{
	struct user_key key = {query->origin, query->set};
	int64_t hold_us = MIN(query->hold_s * SEC, ROUND_MAX_US);
	struct link_users *link;
	struct user *user;

	if (hold_us == 0)
		return NULL;
	link = table_get(&self->links, &neighbor->key);
	if (link->neighbor == NULL) {
		link->neighbor = neighbor;
		link->users = TABLE_OF(struct user, key, USERS_MAX);
	}
	user = table_find(&link->users, &key);
	if (user == NULL && self->count < USERS_MAX) {
		user = table_get(&link->users, &key);
		user->notified = neighbor->link.record;
		user->notified_us = user->carrying_until_us = LONG_AGO;
		self->count++;
	}
	if (user == NULL) {
		self->env->counters.refused[REFUSED_user_table_full]++;
		return NULL;
	}
	/* Notices go back along this route, so prefer one that carries traffic and is known to
	 * work. */
	if ((query->flags & QUERY_CARRYING) || self->env->now_us >= user->carrying_until_us) {
		user->query = *query;
		user->query.route.count = position + 1;
	}
	if (query->flags & QUERY_CARRYING) {
		user->carrying_until_us = self->env->now_us + hold_us / 2;
		neighbors_set_activity_hold(self->neighbors, MSEC * query->round_trip_ms);
	}
	user->expires_us = MAX(user->expires_us, self->env->now_us + hold_us);
	timer_arm(self->timer, self->env->now_us + SWEEP_US);
	return user;
}

void users_forget_run(struct users *self, const struct route_query *query)
{
	struct user_key key = {query->origin, query->set};
	struct link_users *link;

	TABLE_FOREACH(link, &self->links) {
		struct user *user = link->log_weight > 0 ? table_find(&link->users, &key) : NULL;

		if (user == NULL || user->weight_run == query->run)
			continue;
		link->log_weight = MAX(link->log_weight - user->log_weight, 0);
		user->log_weight = 0;
	}
}

/* A moving average. Every node hears every flood, so all reach nearly the same value. */
void users_learn_typical_share(struct users *self, double share)
{
	if (share > 0)
		self->typical_share += (self->typical_share == 0 ? 1 : TYPICAL_SHARE_GAIN) *
				       (share - self->typical_share);
}

static double gain_for(const struct users *self, const struct route_query *query, double volume_bps,
		       double rate_bps)
{
	const bool is_known = volume_bps > 0 && self->typical_share > 0;

	return policy_of(query)->reinforce(
		&query->parameters, is_known ? volume_bps / rate_bps / self->typical_share : 1);
}

double users_foresight(const struct users *self, const struct route_query *query, double volume_bps,
		       double rate_bps)
{
	const double gain = policy_iterates(policy_of(query)) && volume_bps > 0
				    ? gain_for(self, query, volume_bps, rate_bps)
				    : 0;

	return gain > 0 ? expm1(gain) / gain : 1;
}

void user_reinforce(struct users *self, const struct neighbor *neighbor, struct user *user,
		    const struct probe *reply)
{
	const struct route_query *query = &reply->query;
	const struct policy *policy = policy_of(query);
	struct link_users *link = table_find(&self->links, &neighbor->key);
	double gain;

	if (!policy_iterates(policy) || !(query->flags & QUERY_FOUND))
		return;
	users_forget_run(self, query);
	gain = reply->is_bid
		       ? 0
		       : gain_for(self, query, reply->volume_bps, neighbor->link.record.rate_bps);
	user->weight_run = query->run;
	user->log_weight += gain;
	link->log_weight += gain;
}

int64_t users_run(struct users *self)
{
	struct link_users *link;
	struct user *user;

	TABLE_FOREACH(link, &self->links)
		TABLE_FOREACH_REVERSE(user, &link->users)
			if (user->expires_us <= self->env->now_us)
				user_remove(self, link, user);
	return self->count > 0 ? self->env->now_us + SWEEP_US : NEVER;
}

/* A link's users are the path sets, of any source, that have a path over it. */
#pragma once

#include "controlplane/core/base/env.h"
#include "controlplane/core/neighbor/neighbors.h"

/* Only this folder writes it. */
/* A path set of some source that has a path on one of our links. */
struct user {
	struct user_key {
		uint32_t origin, set;
	} key;
	struct route_query query; /* the route ends with our link */
	struct hop_record notified;
	double log_weight;
	uint8_t weight_run;
	int64_t notified_us, carrying_until_us, expires_us;
};

struct link_users {
	struct neighbor_key key;
	const struct neighbor *neighbor;
	struct table users;
	double log_weight; /* the sum of the users' */
};

struct users;

struct users *users_create(struct core_env *env, struct timer *timer, struct neighbors *neighbors);
void users_destroy(struct users *self);

/* Of struct link_users, for the links that have had any. */
const struct table *users_by_link(const struct users *self);

/* Never NULL. */
const struct link_users *users_of(const struct users *self, const struct neighbor *neighbor);
unsigned int users_count(const struct users *self);

/* Adds or refreshes the asker, whose hop `position` is the link. NULL without a hold, or room. */
struct user *user_note(struct users *self, const struct neighbor *neighbor,
		       const struct route_query *query, unsigned int position);
void users_forget_link(struct users *self, const struct neighbor *neighbor);

/*
 * The factor from a link's present weight to its mean while the flow's reply raises it. It keeps a
 * large flow off a thin link that one reply would overload. 1 for other policies.
 */
double users_foresight(const struct users *self, const struct route_query *query, double volume_bps,
		       double rate_bps);

/* For policies that reinforce links: adds a reply's weight to a user that user_note() returned. */
void user_reinforce(struct users *self, const struct neighbor *neighbor, struct user *user,
		    const struct probe *reply);

/* Takes back the weight that the asker's earlier runs added. */
void users_forget_run(struct users *self, const struct route_query *query);
void users_learn_typical_share(struct users *self, double share);

/* Expires users. Returns when to call again. */
int64_t users_run(struct users *self);

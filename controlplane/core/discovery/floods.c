#include "controlplane/core/discovery/floods.h"

#include "controlplane/core/discovery/query.h"

#include <stdlib.h>

#define CONCURRENT_FLOODS_MAX 16
#define FLOODS_MAX 4096
#define REPLIES_MAX 16

/* On a shared channel: after this many neighbours have relayed, one more reaches hardly anyone. */
#define SUPPRESSION_COUNT 4
#define RELAY_SHARE 0.5
#define HEAD_START 0.3

enum role {
	RELAY,
	TARGET,
};

struct flood {
	struct flood_key {
		uint32_t set;
		uint16_t origin, serial;
		uint32_t role; /* a node may both answer a request and relay it */
	} key;
	float best_cost;
	unsigned int overheard;             /* copies that others relayed on our channel */
	bool near_end;                      /* one of them was beside a target */
	unsigned int passed;                /* copies relayed, or replies sent */
	struct hop last_links[REPLIES_MAX]; /* that the replies went back over */
	struct message *held;
	int64_t due_us, expires_us;
};

/* A flood that holds a copy back. There are far fewer of these than floods. */
struct waiting_flood {
	struct flood_key key;
	struct flood *flood;
};

struct floods {
	struct core_env *env;
	struct timer *timer;
	struct ports *ports;
	struct node_stats *stats;
	struct duplicate_id *duplicate;
	struct users *users;
	struct probes *probes;
	struct requests *requests;

	struct table table, waiting;
	int64_t swept_us;
};

struct floods *floods_create(struct core_env *env, struct timer *timer, struct ports *ports,
			     struct node_stats *stats, struct duplicate_id *duplicate,
			     struct users *users, struct probes *probes, struct requests *requests)
{
	return NEW(struct floods, .env = env, .timer = timer, .ports = ports, .stats = stats,
		   .duplicate = duplicate, .users = users, .probes = probes, .requests = requests,
		   .table = TABLE_OF(struct flood, key, FLOODS_MAX),
		   .waiting = TABLE_OF(struct waiting_flood, key, FLOODS_MAX));
}

void floods_destroy(struct floods *self)
{
	struct flood *flood;

	TABLE_FOREACH(flood, &self->table)
		free(flood->held);
	table_clear(&self->table);
	table_clear(&self->waiting);
	free(self);
}

unsigned int floods_count(const struct floods *self)
{
	return self->table.count;
}

static void answer(struct floods *self, const struct message *asked)
{
	struct message message;

	env_debug(self->env, discovery, "answering request %u of node %u",
		  asked->request.query.serial, asked->request.query.origin);
	message_begin(&message, MESSAGE_REPLY);
	message.probe.query = asked->request.query;
	message.probe.query.flags |= QUERY_FOUND;
	message.probe.volume_bps = asked->request.volume_bps;
	message.probe.is_bid = asked->request.is_bid;
	reply_begin(self->probes, &message);
}

/* Where there are this many neighbours, those beside a target are enough to finish a flood. */
static bool is_dense(const struct core_port *port)
{
	return port_shares_channel(port) && port->neighbor_count >= 3 * SUPPRESSION_COUNT;
}

static bool wants_any_path(const struct request *request)
{
	return request->replies == 1 && request->wait_ms == 0 && request->bound == 0;
}

static bool is_suppressed(const struct floods *self, const struct flood *flood)
{
	const struct request *request = &flood->held->request;
	const unsigned int enough = SUPPRESSION_COUNT - wants_any_path(request);

	if (ports_table(self->ports)->count > 1)
		return false;
	if (request->query.flags & QUERY_THOROUGH)
		return flood->overheard >= 2 * enough;
	return flood->overheard >= enough ||
	       (flood->near_end && !request_target_is_neighbor(self->requests, request));
}

static void release(struct floods *self, struct flood *flood)
{
	flood->passed++;
	if (flood->key.role == TARGET)
		answer(self, flood->held);
	else if (!is_suppressed(self, flood))
		request_send(self->requests, flood->held);
	free(flood->held);
	flood->held = NULL;
}

/* Keeps the copy in place of any other, until `due_us` at the latest. */
static void hold(struct floods *self, struct flood *flood, const struct message *message,
		 int64_t due_us)
{
	if (flood->held == NULL)
		flood->due_us = due_us;
	flood->held = memcpy(xrealloc(flood->held, sizeof(*message)), message, sizeof(*message));
	flood->best_cost = message->request.cost;
	due_by(&flood->due_us, due_us);
	if (flood->due_us <= self->env->now_us) {
		release(self, flood);
		return;
	}
	((struct waiting_flood *)table_get(&self->waiting, &flood->key))->flood = flood;
	timer_arm(self->timer, flood->due_us);
}

static bool improves(const struct flood *flood, const struct request *request)
{
	/* Where an iteration moves a weight by a few percent, small differences are the point. */
	const float clearly = policy_iterates(policy_of(&request->query)) ? 0.99F : 0.9F;
	const float cost = request->cost;

	if (flood->held != NULL)
		return cost < flood->best_cost;
	/* A later copy must be clearly cheaper to be worth passing on. */
	return flood->passed == 0 || cost < clearly * flood->best_cost;
}

static void at_target(struct floods *self, struct flood *flood, const struct message *message,
		      const struct neighbor *from, int64_t hold_us)
{
	const struct request *request = &message->request;
	bool new_last_link = true;

	if (flood->passed >= MIN(request->replies, REPLIES_MAX))
		return;
	for (unsigned int i = 0; i < flood->passed; i++)
		new_last_link &= !hop_equal(flood->last_links[i], from->hop);
	if (request->wait_ms > 0 || request->bound > 0) {
		if (improves(flood, request))
			hold(self, flood, message,
			     self->env->now_us + hold_us + MSEC * request->wait_ms);
		return;
	}
	if (!improves(flood, request) && !new_last_link)
		return;
	flood->last_links[flood->passed] = from->hop;
	flood->best_cost =
		flood->passed++ == 0 ? request->cost : MIN(flood->best_cost, request->cost);
	answer(self, message);
}

/*
 * Jitter keeps the receivers of a broadcast from colliding when they relay it. Neighbours of a
 * target go first. Concurrent floods widen the window in proportion.
 */
static int64_t relay_delay_us(struct floods *self, const struct core_port *port,
			      const struct request *request)
{
	int64_t window_us = port_airtime_us(port, request_size(request), RELAY_SHARE) *
			    (1 + MIN(self->waiting.count, CONCURRENT_FLOODS_MAX));

	if (request_target_is_neighbor(self->requests, request))
		return env_jitter(self->env, window_us, 0, HEAD_START);
	return env_jitter(self->env, window_us, is_dense(port) ? HEAD_START / 2 : 0, 1);
}

static void at_relay(struct floods *self, struct flood *flood, const struct message *message,
		     const struct neighbor *from, int64_t hold_us)
{
	const struct request *request = &message->request;
	const struct policy *policy = policy_of(&request->query);
	const struct core_port *port = from->port;

	flood->overheard += port_shares_channel(port);
	flood->near_end |= (is_dense(port) || wants_any_path(request)) &&
			   (request->query.flags & QUERY_NEAR_END);
	if (request->query.route.count == ROUTE_MAX_HOPS || flood->passed >= request->copies ||
	    !improves(flood, request) || !request_may_be_relayed(self->requests, message))
		return;
	if ((request->query.flags & QUERY_FILTERED) && policy->relays != NULL &&
	    !policy->relays(node_stats_view(self->stats)))
		return;
	if (port_shares_channel(port))
		hold_us += relay_delay_us(self, port, request);
	hold(self, flood, message, self->env->now_us + hold_us);
}

static bool is_acceptable(const struct floods *self, const struct neighbor *from,
			  const struct request *request)
{
	const struct route *route = &request->query.route;
	uint16_t origin = request->query.origin;

	if (duplicate_id_status(self->duplicate)->yielding || self->env->stopping)
		return false;
	if (origin == self->env->id || route_visits(route, self->env->id))
		return false;
	if (route->count == ROUTE_MAX_HOPS)
		return false;
	if (route_sender(route, origin, route->count) != from->hop.node)
		return false;
	if (from->link.record.state == LINK_DOWN)
		return false;
	return !request_exceeds_bound(request, request->cost);
}

/* NULL if there is no room. */
static struct flood *flood_of(struct floods *self, const struct request *request, enum role role)
{
	const struct route_query *query = &request->query;
	struct flood_key key = {query->set, query->origin, query->serial, role};
	struct flood *flood = table_get(&self->table, &key);

	if (flood == NULL) {
		self->env->counters.refused[REFUSED_flood_table_full]++;
		return NULL;
	}
	if (flood->expires_us == 0) {
		flood->expires_us = self->env->now_us + FLOOD_TRANSIT_S * SEC;
		timer_arm(self->timer, flood->expires_us);
		users_learn_typical_share(self->users, request->typical_share);
	}
	return flood;
}

/*
 * A target usually does not relay the request, since any gateway will do. It does if other sets'
 * targets may lie behind it, or if the source retries and may have refused this unlisted gateway.
 */
static bool target_relays(const struct floods *self, const struct request *request)
{
	return (request->query.flags & QUERY_SHARED) ||
	       (query_is_retry(&request->query) && !request_has_target(request, self->env->id));
}

void request_input(struct floods *self, const struct neighbor *from, struct message *message)
{
	struct request *request = &message->request;
	struct route_query *query = &request->query;
	struct route *route = &query->route;
	float link_cost = request->link_cost;
	struct flood *flood;
	int64_t hold_us;

	for (unsigned int i = 0; i < request->exception_count; i++)
		if (request->exceptions[i].node == self->env->id)
			link_cost = request->exceptions[i].link_cost;
	request->cost += link_cost;
	if (!is_acceptable(self, from, request) ||
	    !request_may_have_crossed(self->requests, from, message))
		return;
	env_debug(self->env, discovery, "request %u of node %u came from node %u at cost %g",
		  query->serial, query->origin, from->hop.node, request->cost);
	route->hops[route->count++] = hop_reverse(from->hop, self->env->id);
	if (port_shares_channel(from->port))
		probes_overhear(self->probes, query);
	hold_us = request->hold_us_per_cost > 0
			  ? (int64_t)MIN(request->hold_us_per_cost * link_cost, FLOOD_HOLD_MAX_US)
			  : 0;
	if (request_is_for(self->requests, message, self->env->id)) {
		flood = flood_of(self, request, TARGET);
		if (flood != NULL)
			at_target(self, flood, message, from, hold_us);
		if (!target_relays(self, request))
			return;
	}
	flood = flood_of(self, request, RELAY);
	if (flood != NULL)
		at_relay(self, flood, message, from, hold_us);
}

static int64_t release_due(struct floods *self)
{
	struct waiting_flood *waiting;
	int64_t due_us = NEVER;

	TABLE_FOREACH_REVERSE(waiting, &self->waiting) {
		struct flood *flood = waiting->flood;

		if (flood->held != NULL && flood->due_us <= self->env->now_us)
			release(self, flood);
		if (flood->held != NULL)
			due_by(&due_us, flood->due_us);
		else
			table_remove(&self->waiting, waiting);
	}
	return due_us;
}

int64_t floods_run(struct floods *self)
{
	int64_t due_us = release_due(self);
	struct flood *flood;

	if (self->env->now_us - self->swept_us >= SWEEP_US) {
		self->swept_us = self->env->now_us;
		TABLE_FOREACH_REVERSE(flood, &self->table)
			if (flood->held == NULL && flood->expires_us <= self->env->now_us)
				table_remove(&self->table, flood);
	}
	return self->table.count > 0 ? MIN(due_us, self->swept_us + SWEEP_US) : NEVER;
}

#include "controlplane/core/discovery/requests.h"

#include "controlplane/core/discovery/backup_searches.h"
#include "controlplane/core/discovery/extensions.h"
#include "controlplane/core/discovery/query.h"
#include "controlplane/core/neighbor/backup.h"

#include <math.h>
#include <stdlib.h>

/* Links whose costs are within this factor share one figure in a broadcast. */
#define SAME_COST_FACTOR 1.1F

struct port_budget {
	uint8_t port;
	struct budget optional, urgent;
};

struct requests {
	struct core_env *env;
	struct neighbors *neighbors;
	const struct prefixes *prefixes;
	struct users *users;
	struct pricing *pricing;

	struct table budgets;
	struct backup_searches *backup_searches;
};

struct requests *requests_create(struct core_env *env, struct neighbors *neighbors,
				 const struct prefixes *prefixes, struct users *users,
				 struct pricing *pricing)
{
	return NEW(struct requests, .env = env, .neighbors = neighbors, .prefixes = prefixes,
		   .users = users, .pricing = pricing,
		   .budgets = TABLE_OF(struct port_budget, port, PORT_NUMBER_MAX),
		   .backup_searches = backup_searches_create(env));
}

void requests_destroy(struct requests *self)
{
	table_clear(&self->budgets);
	free(self->backup_searches);
	free(self);
}

uint16_t link_fingerprint(uint16_t from, struct hop hop)
{
	return mix64((uint64_t)from << 32 | (uint64_t)hop.node << 16 | hop.tx_port << 8 |
		     hop.rx_port);
}

bool request_has_target(const struct request *request, uint16_t node)
{
	for (unsigned int i = 0; i < request->target_count; i++)
		if (request->targets[i] == node)
			return true;
	return false;
}

bool request_is_for(const struct requests *self, const struct message *message, uint16_t node)
{
	const struct mesh_prefix *entry;
	struct prefix prefix;

	if (request_has_target(&message->request, node))
		return true;
	if (!extension_get_prefix(message, &prefix))
		return false;
	entry = table_find(prefixes_table(self->prefixes), &prefix);
	if (entry == NULL)
		return false;
	return node == self->env->id ? entry->own : prefix_has_node(entry, node);
}

bool request_target_is_neighbor(const struct requests *self, const struct request *request)
{
	const struct neighbor *neighbor;

	if (request->query.flags & QUERY_SHARED)
		return false;
	TABLE_FOREACH(neighbor, neighbors_table(self->neighbors))
		if (request_has_target(request, neighbor->hop.node) &&
		    neighbor->link.record.state == LINK_UP &&
		    self->env->now_us - neighbor->heard_us < MSEC * neighbor->hello.interval_ms)
			return true;
	return false;
}

bool request_may_be_relayed(const struct requests *self, const struct message *message)
{
	const struct request *request = &message->request;
	const uint64_t outside = ~extension_get_corridor(message);
	const struct neighbor *neighbor;
	unsigned int beside = 0;

	for (unsigned int i = 0; i < request->avoid_count && policy_of(&request->query)->disjoint;
	     i++)
		if (request->avoid[i] == link_fingerprint(self->env->id, (struct hop){0}))
			return false;
	if ((corridor_bits(self->env->id) & outside) == 0)
		return true;
	TABLE_FOREACH(neighbor, neighbors_table(self->neighbors))
		beside += neighbor->link.record.state != LINK_DOWN &&
			  (corridor_bits(neighbor->hop.node) & outside) == 0;
	return beside >= 2;
}

bool request_exceeds_bound(const struct request *request, double cost)
{
	return request->bound > 0 && cost >= request->bound;
}

bool request_may_have_crossed(struct requests *self, const struct neighbor *from,
			      const struct message *message)
{
	return !backup_is_ignored(from) ||
	       backup_search_is_due(self->backup_searches, from, message);
}

/* A source that seeks a cheaper path for its load is short of room. */
static bool may_lift_hold(const struct request *request, const struct neighbor *to)
{
	return to->link.record.trouble == TROUBLE_UNSTEADY && !neighbor_is_backup(to) &&
	       request->bound > 0 && request->volume_bps > 0;
}

/* What it costs to go on to the neighbour, or NAN if the request should not. */
static float cost_via(struct requests *self, const struct message *message,
		      const struct neighbor *to)
{
	const struct request *request = &message->request;
	const struct route_query *query = &request->query;
	uint16_t fingerprint = link_fingerprint(self->env->id, to->hop);
	float cost;

	if (!to->verified || to->link.record.state == LINK_DOWN)
		return NAN;
	if (to->hop.node == query->origin || route_visits(&query->route, to->hop.node))
		return NAN;
	/* A leaf relays nothing, but it may be the gateway that takes over from a lost target. */
	if ((to->hello.flags & HELLO_LEAF) && !request_is_for(self, message, to->hop.node) &&
	    !query_is_retry(query))
		return NAN;
	if (!backup_search_is_due(self->backup_searches, to, message))
		return NAN;
	cost = pricing_request_cost(self->pricing, to, request);
	for (unsigned int i = 0; i < request->avoid_count; i++) {
		if (request->avoid[i] == fingerprint) {
			cost *= 16; /* so that a path which shares no link wins, if there is one */
			break;
		}
	}
	if (backup_state_for_sources(to) == LINK_HELD && !may_lift_hold(request, to))
		cost *= 1000; /* for want of any other */
	return request_exceeds_bound(request, request->cost + cost) ? NAN : cost;
}

/* A source that has no path yet may take far more of the link than one that seeks a better. */
static bool within_budget(struct requests *self, struct core_port *port,
			  const struct request *request)
{
	struct port_budget *budget = table_get(&self->budgets, &port->number);
	const double bytes_per_second = port->rate_bps / 8;
	const struct rate_limit optional = {.per_second = 0.003 * bytes_per_second, .burst = 3000};
	const struct rate_limit urgent = {.per_second = 0.1 * bytes_per_second, .burst = 30000};
	const bool can_wait = request->query.flags & QUERY_OPTIONAL;

	return budget_take(can_wait ? &budget->optional : &budget->urgent, self->env->now_us,
			   request_size(request), can_wait ? optional : urgent) ||
	       env_refuse(self->env, REFUSED_request_rate);
}

static int compare_costs(const void *a, const void *b)
{
	return (*(const float *)a > *(const float *)b) - (*(const float *)a < *(const float *)b);
}

static void send_to_each(struct requests *self, struct message *message,
			 struct neighbor **neighbors, const float *costs, unsigned int count)
{
	message->request.exception_count = 0;
	for (unsigned int i = 0; i < count; i++) {
		struct neighbor *to = neighbors[i];

		if (isnan(costs[i]))
			continue;
		message->request.link_cost = costs[i];
		if (backup_search_pay(self->backup_searches, to, message,
				      request_is_for(self, message, to->hop.node)))
			neighbor_send(self->neighbors, to, message);
	}
}

/* One frame serves `count` neighbours of one port. Those whose cost differs are listed in it. */
static void send_on_port(struct requests *self, struct message *message,
			 struct neighbor **neighbors, unsigned int count)
{
	struct core_port *port = neighbors[0]->port;
	struct request *request = &message->request;
	float costs[NEIGHBORS_MAX], sorted[NEIGHBORS_MAX];
	const struct neighbor *only = NULL;
	unsigned int receivers = 0;
	bool has_backup = false;
	struct outgoing frame;

	for (unsigned int i = 0; i < count; i++) {
		has_backup |= neighbor_is_backup(neighbors[i]);
		costs[i] = cost_via(self, message, neighbors[i]);
		if (isnan(costs[i]))
			continue;
		only = neighbors[i];
		sorted[receivers++] = costs[i];
	}
	if (only == NULL || !within_budget(self, port, request))
		return;
	if (has_backup) {
		send_to_each(self, message, neighbors, costs, count);
		return;
	}
	qsort(sorted, receivers, sizeof(*sorted), compare_costs);
	request->link_cost = sorted[(receivers - 1) / 2];
	request->exception_count = 0;
	for (unsigned int i = 0; i < count && request->exception_count < COST_EXCEPTIONS_MAX; i++)
		if (costs[i] > SAME_COST_FACTOR * request->link_cost ||
		    SAME_COST_FACTOR * costs[i] < request->link_cost)
			request->exceptions[request->exception_count++] =
				(struct exception){neighbors[i]->hop.node, costs[i]};
	frame_begin(&frame, port, receivers == 1 ? only->mac : MAC_BROADCAST);
	frame_add(self->env, &frame, message);
	frame_send(self->env, &frame);
}

void request_send(struct requests *self, struct message *message)
{
	struct neighbor **neighbors = (struct neighbor **)neighbors_table(self->neighbors)->records;

	if (policy_iterates(policy_of(&message->request.query)))
		users_forget_run(self->users, &message->request.query);
	message->request.query.flags &= ~QUERY_NEAR_END;
	if (request_target_is_neighbor(self, &message->request))
		message->request.query.flags |= QUERY_NEAR_END;
	for (unsigned int first = 0, end; first < neighbors_table(self->neighbors)->count;
	     first = end) {
		for (end = first + 1; end < neighbors_table(self->neighbors)->count; end++)
			if (neighbors[end]->key.port != neighbors[first]->key.port)
				break;
		send_on_port(self, message, neighbors + first, end - first);
	}
}

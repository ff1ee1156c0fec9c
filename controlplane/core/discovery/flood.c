/*
 * Route requests. A node holds a copy back in proportion to its last link's cost, so that cheap
 * copies overtake dear ones and the flood behaves like Dijkstra's search.
 */
#include "controlplane/core/parts.h"

#include <math.h>
#include <stdlib.h>

#define REMEMBER_US (5 * SEC)
#define HOLD_MAX_US (300 * MSEC)

/* A later copy must be this much cheaper to be worth passing on. */
#define CHEAPER 0.9F

/* On a shared channel: after this many neighbours have relayed, one more reaches hardly anyone. */
#define OVERHEARD_ENOUGH 4

#define RELAY_SHARE 0.5
#define HEAD_START 0.3
#define MEETING_FLOODS_MAX 16

#define AVOIDED_FACTOR 16
#define HELD_FACTOR 1000

/* Links whose costs are within this factor share one figure in a broadcast. */
#define ALIKE 1.1F

/* Of a link's rate, for requests from sources that have a path, and from those that have none. */
#define OPTIONAL_SHARE 0.003
#define URGENT_SHARE 0.1
#define OPTIONAL_BURST_BYTES 3000
#define URGENT_BURST_BYTES 30000

#define REQUEST_BYTES(request)                                      \
	(FRAME_OVERHEAD + 56 + 4 * (request)->inquiry.route.count + \
	 2 * ((request)->target_count + (request)->avoid_count))

#define TYPICAL_SMOOTHING 0.05

uint16_t link_fingerprint(uint16_t from, struct hop hop)
{
	return mix64((uint64_t)from << 32 | (uint64_t)hop.node << 16 | hop.tx_port << 8 |
		     hop.rx_port);
}

static bool is_target(const struct request *request, uint16_t node)
{
	for (unsigned int i = 0; i < request->target_count; i++)
		if (request->targets[i] == node)
			return true;
	return false;
}

static bool is_beside_target(const struct core *core, const struct request *request)
{
	const struct neighbor *neighbor;

	TABLE_FOREACH(neighbor, &core->neighbors)
		if (is_target(request, neighbor->hop.node) &&
		    neighbor->link.record.state == LINK_UP &&
		    core->now_us - neighbor->heard_us < MSEC * neighbor->hello.interval_ms)
			return true;
	return false;
}

static bool past_bound(const struct request *request, double cost)
{
	return request->bound > 0 && cost >= request->bound;
}

/* What it costs to go on to the neighbour, or NAN if the request should not. */
static float offer(struct core *core, const struct request *request, const struct neighbor *to)
{
	const struct inquiry *inquiry = &request->inquiry;
	uint16_t fingerprint = link_fingerprint(core->id, to->hop);
	float cost;

	if (!to->verified || to->link.record.state == LINK_DOWN ||
	    to->hop.node == inquiry->origin || route_visits(&inquiry->route, to->hop.node) ||
	    ((to->hello.flags & HELLO_LEAF) && !is_target(request, to->hop.node)))
		return NAN;
	cost = view_record(core, to, inquiry).cost;
	for (unsigned int i = 0; i < request->avoid_count; i++) {
		if (request->avoid[i] == fingerprint) {
			cost *= AVOIDED_FACTOR;
			break;
		}
	}
	if (to->link.record.state == LINK_HELD)
		cost *= HELD_FACTOR;
	return past_bound(request, request->cost + cost) ? NAN : cost;
}

static bool within_budget(struct core *core, struct core_port *port, const struct request *request)
{
	double bytes_per_second = port->rate_bps / 8;
	bool allowed =
		request->inquiry.flags & INQUIRY_OPTIONAL
			? budget_take(&port->optional_requests, core->now_us,
				      REQUEST_BYTES(request), OPTIONAL_SHARE * bytes_per_second,
				      OPTIONAL_BURST_BYTES)
			: budget_take(&port->urgent_requests, core->now_us, REQUEST_BYTES(request),
				      URGENT_SHARE * bytes_per_second, URGENT_BURST_BYTES);

	core->refused[REFUSED_request_rate] += !allowed;
	return allowed;
}

static int compare_costs(const void *a, const void *b)
{
	return (*(const float *)a > *(const float *)b) - (*(const float *)a < *(const float *)b);
}

/* One frame serves `count` neighbours of one port. Those whose cost differs are listed in it. */
static void send_on_port(struct core *core, struct message *message, struct neighbor **neighbors,
			 unsigned int count)
{
	struct core_port *port = port_find(core, neighbors[0]->key.port);
	struct request *request = &message->request;
	float costs[NEIGHBORS_MAX], sorted[NEIGHBORS_MAX];
	const struct neighbor *only = NULL;
	unsigned int takers = 0;
	struct outgoing frame;

	for (unsigned int i = 0; i < count; i++) {
		costs[i] = offer(core, request, neighbors[i]);
		if (isnan(costs[i]))
			continue;
		only = neighbors[i];
		sorted[takers++] = costs[i];
	}
	if (only == NULL || !within_budget(core, port, request))
		return;
	qsort(sorted, takers, sizeof(*sorted), compare_costs);
	request->link_cost = sorted[(takers - 1) / 2];
	request->exception_count = 0;
	for (unsigned int i = 0; i < count && request->exception_count < EXCEPTIONS_MAX; i++)
		if (costs[i] > ALIKE * request->link_cost || ALIKE * costs[i] < request->link_cost)
			request->exceptions[request->exception_count++] =
				(struct exception){neighbors[i]->hop.node, costs[i]};
	frame_begin(&frame, port, takers == 1 ? only->mac : MAC_BROADCAST);
	frame_add(core, &frame, message);
	frame_send(core, &frame);
}

void flood_send(struct core *core, struct message *message)
{
	struct neighbor **neighbors = (struct neighbor **)core->neighbors.records;

	if (policy_of(&message->request.inquiry)->reinforce != NULL)
		users_forget_run(core, &message->request.inquiry);
	message->request.inquiry.flags &= ~INQUIRY_NEAR_END;
	if (is_beside_target(core, &message->request))
		message->request.inquiry.flags |= INQUIRY_NEAR_END;
	for (unsigned int first = 0, end; first < core->neighbors.count; first = end) {
		for (end = first + 1; end < core->neighbors.count; end++)
			if (neighbors[end]->key.port != neighbors[first]->key.port)
				break;
		send_on_port(core, message, neighbors + first, end - first);
	}
}

static void answer(struct core *core, const struct message *asked)
{
	struct message message;

	message_begin(&message, MESSAGE_REPLY);
	message.trip.inquiry = asked->request.inquiry;
	message.trip.inquiry.flags |= INQUIRY_FOUND;
	message.trip.volume_bps = asked->request.volume_bps;
	reply_begin(core, &message);
}

/* Where there are this many neighbours, those beside a target are enough to finish a flood. */
static bool is_dense(const struct core_port *port)
{
	return port->channel != 0 && port->neighbor_count >= 3 * OVERHEARD_ENOUGH;
}

static bool is_superfluous(const struct core *core, const struct flood *flood)
{
	const struct request *request = &flood->held->request;

	if (core->ports.count > 1)
		return false;
	if (request->inquiry.flags & INQUIRY_THOROUGH)
		return flood->overheard >= 2 * OVERHEARD_ENOUGH;
	return flood->overheard >= OVERHEARD_ENOUGH ||
	       (flood->near_end && !is_beside_target(core, request));
}

static void release(struct core *core, struct flood *flood)
{
	flood->passed++;
	if (is_target(&flood->held->request, core->id))
		answer(core, flood->held);
	else if (!is_superfluous(core, flood))
		flood_send(core, flood->held);
	free(flood->held);
	flood->held = NULL;
}

/* Keeps the copy in place of any other, until `due_us` at the latest. */
static void hold(struct core *core, struct flood *flood, const struct message *message,
		 int64_t due_us)
{
	if (flood->held == NULL)
		flood->due_us = due_us;
	flood->held = memcpy(xrealloc(flood->held, sizeof(*message)), message, sizeof(*message));
	flood->best_cost = message->request.cost;
	due_by(&flood->due_us, due_us);
	if (flood->due_us <= core->now_us) {
		release(core, flood);
		return;
	}
	((struct waiting_flood *)table_get(&core->waiting_floods, &flood->key))->flood = flood;
	due_by(&core->floods_due_us, flood->due_us);
}

static bool improves(const struct flood *flood, float cost)
{
	if (flood->held != NULL)
		return cost < flood->best_cost;
	return flood->passed == 0 || cost < CHEAPER * flood->best_cost;
}

static void at_target(struct core *core, struct flood *flood, const struct message *message,
		      const struct neighbor *from, int64_t hold_us)
{
	const struct request *request = &message->request;
	bool new_last_link = true;

	if (flood->passed >= MIN(request->replies, REPLIES_MAX))
		return;
	for (unsigned int i = 0; i < flood->passed; i++)
		new_last_link &= !hop_equal(flood->last_links[i], from->hop);
	if (request->wait_ms > 0 || request->bound > 0) {
		if (improves(flood, request->cost))
			hold(core, flood, message,
			     core->now_us + hold_us + MSEC * request->wait_ms);
	} else if (improves(flood, request->cost) || new_last_link) {
		flood->last_links[flood->passed] = from->hop;
		flood->best_cost =
			flood->passed++ == 0 ? request->cost : MIN(flood->best_cost, request->cost);
		answer(core, message);
	}
}

/*
 * All who heard a broadcast would relay it at the same instant, and collide. Those who can finish
 * the route go first. Floods that meet share the time that one would have.
 */
static int64_t relay_delay_us(struct core *core, const struct core_port *port,
			      const struct request *request)
{
	int64_t window_us = port_airtime_us(port, REQUEST_BYTES(request), RELAY_SHARE) *
			    (1 + MIN(core->waiting_floods.count, MEETING_FLOODS_MAX));

	if (is_beside_target(core, request))
		return core_jitter(core, window_us, 0, HEAD_START);
	return core_jitter(core, window_us, is_dense(port) ? HEAD_START / 2 : 0, 1);
}

static void at_relay(struct core *core, struct flood *flood, const struct message *message,
		     const struct neighbor *from, int64_t hold_us)
{
	const struct request *request = &message->request;
	const struct policy *policy = policy_of(&request->inquiry);
	const struct core_port *port = port_find(core, from->key.port);

	flood->overheard += port->channel != 0;
	flood->near_end |= is_dense(port) && (request->inquiry.flags & INQUIRY_NEAR_END);
	if (request->inquiry.route.count == ROUTE_MAX_HOPS || flood->passed >= request->copies ||
	    !improves(flood, request->cost))
		return;
	if ((request->inquiry.flags & INQUIRY_FILTERED) && policy->relays != NULL &&
	    !policy->relays(view_node(core)))
		return;
	if (port->channel != 0)
		hold_us += relay_delay_us(core, port, request);
	hold(core, flood, message, core->now_us + hold_us);
}

/* Every node hears every flood, so all come to much the same idea of a typical source. */
void learn_typical_share(struct core *core, double share)
{
	if (share > 0)
		core->typical_share =
			core->typical_share == 0
				? share
				: core->typical_share *
					  pow(share / core->typical_share, TYPICAL_SMOOTHING);
}

void request_input(struct core *core, const struct neighbor *from, struct message *message)
{
	struct request *request = &message->request;
	struct inquiry *inquiry = &request->inquiry;
	struct route *route = &inquiry->route;
	struct flood_key key = {inquiry->set, inquiry->origin, inquiry->serial};
	float link_cost = request->link_cost;
	struct flood *flood;
	int64_t hold_us;

	for (unsigned int i = 0; i < request->exception_count; i++)
		if (request->exceptions[i].node == core->id)
			link_cost = request->exceptions[i].link_cost;
	request->cost += link_cost;
	if (core->yielding || core->stopping || inquiry->origin == core->id ||
	    route_visits(route, core->id) || route->count == ROUTE_MAX_HOPS ||
	    route_sender(route, inquiry->origin, route->count) != from->hop.node ||
	    from->link.record.state == LINK_DOWN || past_bound(request, request->cost))
		return;
	route->hops[route->count++] = hop_reverse(from->hop, core->id);

	flood = table_get(&core->floods, &key);
	if (flood == NULL) {
		core->refused[REFUSED_flood_table_full]++;
		return;
	}
	if (flood->expires_us == 0) {
		flood->expires_us = core->now_us + REMEMBER_US;
		due_by(&core->floods_due_us, flood->expires_us);
		learn_typical_share(core, request->typical_share);
	}
	hold_us = request->hold_us_per_cost > 0
			  ? (int64_t)MIN(request->hold_us_per_cost * link_cost, HOLD_MAX_US)
			  : 0;
	if (is_target(request, core->id))
		at_target(core, flood, message, from, hold_us);
	else
		at_relay(core, flood, message, from, hold_us);
}

static int64_t release_due(struct core *core)
{
	struct waiting_flood *waiting;
	int64_t due_us = NEVER;

	TABLE_FOREACH_REVERSE(waiting, &core->waiting_floods) {
		struct flood *flood = waiting->flood;

		if (flood->held != NULL && flood->due_us <= core->now_us)
			release(core, flood);
		if (flood->held != NULL)
			due_by(&due_us, flood->due_us);
		else
			table_remove(&core->waiting_floods, waiting);
	}
	return due_us;
}

int64_t floods_run(struct core *core)
{
	int64_t due_us = release_due(core);
	struct flood *flood;

	if (core->now_us - core->floods_swept_us >= SEC) {
		core->floods_swept_us = core->now_us;
		TABLE_FOREACH_REVERSE(flood, &core->floods)
			if (flood->held == NULL && flood->expires_us <= core->now_us)
				table_remove(&core->floods, flood);
	}
	return core->floods.count > 0 ? MIN(due_us, core->floods_swept_us + SEC) : NEVER;
}

void floods_free(struct core *core)
{
	struct flood *flood;

	TABLE_FOREACH(flood, &core->floods)
		free(flood->held);
	table_clear(&core->floods);
	table_clear(&core->waiting_floods);
}

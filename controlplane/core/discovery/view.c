/* What this node knows of itself and its links, in the form that policies take. */
#include "controlplane/core/parts.h"

#include <math.h>

/* The data plane measures no more often than this. */
#define VIEW_FRESH_US (50 * MSEC)
#define TREND_US (500 * MSEC)

/* A neighbour's hello counts for this many of its intervals. */
#define HELLO_TRUSTED 2

#define SIGNAL_FRESH_US (10 * SEC)

/* A request by a policy that this release lacks is still relayed, at the cost of its airtime. */
const struct policy *policy_of(const struct inquiry *inquiry)
{
	return policies[inquiry->policy < POLICY_COUNT ? inquiry->policy : POLICY_shortest];
}

static bool hello_is_fresh(const struct core *core, const struct neighbor *neighbor)
{
	return core->now_us - neighbor->hello_us <
	       HELLO_TRUSTED * MSEC * neighbor->hello.interval_ms;
}

static void sample_trend(struct core *core, struct node_view *view)
{
	view->fill_trend = core->view.fill_trend;
	if (core->now_us - core->fill_sampled_us < TREND_US)
		return;
	view->fill_trend = view->tx_fill + view->rx_fill - core->fill_before;
	core->fill_before = view->tx_fill + view->rx_fill;
	core->fill_sampled_us = core->now_us;
}

uint16_t view_only_channel(const struct core *core)
{
	const struct core_port *port;
	uint16_t channel = 0;

	TABLE_FOREACH(port, &core->ports) {
		if (port->channel == 0 || (channel != 0 && port->channel != channel))
			return 0;
		channel = port->channel;
	}
	return channel;
}

const struct node_view *view_node(struct core *core)
{
	struct node_view view = {.fastest_bps = 1};
	double carried_bps = 0, capacity_bps = 0;
	const struct neighbor *neighbor;
	unsigned int last_port = 0;

	if (core->now_us - core->view_us < VIEW_FRESH_US)
		return &core->view;
	TABLE_FOREACH(neighbor, &core->neighbors) {
		const struct msg_link *link = &neighbor->link;

		if (link->record.state == LINK_DOWN)
			continue;
		carried_bps += link->tx_bps + link->rx_bps;
		view.tx_bps += link->tx_bps;
		view.tx_fill = MAX(view.tx_fill, link->tx_fill);
		view.rx_fill = MAX(view.rx_fill, link->rx_fill);
		view.fastest_bps = MAX(view.fastest_bps, 8 * SEC / record_ett_us(&link->record, 1));
		view.active_neighbor |=
			(neighbor->hello.flags & HELLO_ACTIVE) && hello_is_fresh(core, neighbor);
		/* Rates and flows are the port's, and count once for all its links. */
		if (neighbor->key.port != last_port) {
			capacity_bps += link->record.rate_bps;
			view.flows += link->record.flows;
		}
		last_port = neighbor->key.port;
	}
	view.only_channel = view_only_channel(core);
	view.load = carried_bps / MAX(capacity_bps, 1);
	sample_trend(core, &view);
	core->view = view;
	core->view_us = core->now_us;
	return &core->view;
}

float view_own_airtime(const struct core *core, const struct core_port *port)
{
	const struct core_port *other;
	float airtime = 0;

	if (port->channel == 0)
		return 0;
	TABLE_FOREACH(other, &core->ports)
		if (other->channel == port->channel)
			airtime += other->airtime;
	return airtime;
}

/* On a shared channel, every neighbour's transmissions take our time too. */
static float channel_utilisation(const struct core *core, const struct core_port *port)
{
	float airtime = view_own_airtime(core, port);
	const struct neighbor *neighbor;

	TABLE_FOREACH(neighbor, &core->neighbors)
		if (neighbor->link.record.channel == port->channel &&
		    hello_is_fresh(core, neighbor))
			airtime += neighbor->hello.airtime;
	return airtime;
}

static bool is_asker(const struct user *user, const struct inquiry *asker)
{
	return user->key.origin == asker->origin && user->key.set == asker->set;
}

/* Counts by a hash of the neighbour's id, which is exact enough for a few dozen. */
static void view_other_sources(const struct core *core, const struct inquiry *asker,
			       struct hop_view *view)
{
	const struct neighbor *neighbor;
	uint64_t children[4] = {0};
	const struct user *user;

	TABLE_FOREACH(neighbor, &core->neighbors) {
		TABLE_FOREACH(user, &neighbor->users) {
			const struct route *route = &user->inquiry.route;
			uint16_t child;

			if (is_asker(user, asker) || core->now_us >= user->carrying_until_us)
				continue;
			view->contended |= (user->inquiry.flags & INQUIRY_SOLE) &&
					   !(asker->flags & INQUIRY_SOLE);
			if (route->count < 2)
				continue;
			child = route_sender(route, user->key.origin, route->count - 2);
			children[child / 64 % 4] |= UINT64_C(1) << child % 64;
		}
	}
	for (size_t i = 0; i < ARRAY_SIZE(children); i++)
		view->children += __builtin_popcountll(children[i]);
}

static struct hop_view view_hop(struct core *core, const struct neighbor *link,
				const struct inquiry *asker)
{
	struct user_key asker_key = {asker->origin, asker->set};
	struct hop_view view = {
		.record = link->link.record,
		.node = view_node(core),
		.at_source = asker->origin == core->id,
		.log_weight = link->log_weight,
		.signals = link->signals,
	};

	view.record.queue_packets = lroundf(link->queue_packets);
	view.record.users =
		MIN(link->users.count + (table_find(&link->users, &asker_key) == NULL), UINT16_MAX);
	view.record.lifetime_s = INFINITY;
	if (view.record.channel != 0)
		view.record.utilisation =
			channel_utilisation(core, port_find(core, link->key.port));
	if (link->signal_count > 0 &&
	    core->now_us - link->signals[link->signal_count - 1].time_us < SIGNAL_FRESH_US)
		view.signal_count = link->signal_count;
	if (policy_of(asker)->heeds_other_sources)
		view_other_sources(core, asker, &view);
	return view;
}

struct hop_record view_record(struct core *core, const struct neighbor *link,
			      const struct inquiry *asker)
{
	struct hop_view view = view_hop(core, link, asker);
	struct hop_record record = view.record;

	policy_of(asker)->price(&asker->parameters, &view, &record);
	/* A policy reckons from the last sample. */
	if (view.signal_count > 0)
		record_age(&record, core->now_us - view.signals[view.signal_count - 1].time_us);
	return record;
}

double view_arrival_cost(struct core *core, const struct neighbor *from,
			 const struct inquiry *asker)
{
	const struct policy *policy = policy_of(asker);
	struct hop_view view;

	if (policy->arrival_cost == NULL)
		return 0;
	view = view_hop(core, from, asker);
	return policy->arrival_cost(&asker->parameters, &view);
}

double core_link_lifetime_s(struct core *core, int64_t now_us, struct hop hop)
{
	const struct policy_config *config = core->settings.policy;
	const struct inquiry asker = {.origin = core->id,
				      .policy = config->rules[0].policy,
				      .parameters = config->parameters};
	const struct neighbor *link = neighbor_find(core, hop);

	core->now_us = now_us;
	return link != NULL ? view_record(core, link, &asker).lifetime_s : NAN;
}

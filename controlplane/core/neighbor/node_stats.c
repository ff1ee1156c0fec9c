#include "controlplane/core/neighbor/node_stats.h"

#define FILL_TREND_US (500 * MSEC)

struct node_stats {
	struct core_env *env;
	struct ports *ports;
	struct neighbors *neighbors;

	struct node_view view;
	int64_t view_us, fill_sampled_us;
	double fill_before;
};

struct node_stats *node_stats_create(struct core_env *env, struct ports *ports,
				     struct neighbors *neighbors)
{
	return NEW(struct node_stats, .env = env, .ports = ports, .neighbors = neighbors,
		   .view_us = LONG_AGO, .fill_sampled_us = LONG_AGO);
}

void node_stats_invalidate(struct node_stats *self)
{
	self->view_us = LONG_AGO;
}

static bool hello_is_fresh(const struct node_stats *self, const struct neighbor *neighbor)
{
	/* A hello counts for two of its intervals. */
	return self->env->now_us - neighbor->hello_us < 2 * MSEC * neighbor->hello.interval_ms;
}

static void sample_trend(struct node_stats *self, struct node_view *view)
{
	view->fill_trend = self->view.fill_trend;
	if (self->env->now_us - self->fill_sampled_us < FILL_TREND_US)
		return;
	view->fill_trend = view->tx_fill + view->rx_fill - self->fill_before;
	self->fill_before = view->tx_fill + view->rx_fill;
	self->fill_sampled_us = self->env->now_us;
}

const struct node_view *node_stats_view(struct node_stats *self)
{
	struct node_view view = {.fastest_bps = 1};
	double carried_bps = 0, capacity_bps = 0;
	const struct neighbor *neighbor;
	unsigned int last_port = 0;

	/* The data plane measures no more often than this. */
	if (self->env->now_us - self->view_us < 50 * MSEC)
		return &self->view;
	TABLE_FOREACH(neighbor, neighbors_table(self->neighbors)) {
		const struct msg_link *link = &neighbor->link;

		if (link->record.state == LINK_DOWN)
			continue;
		carried_bps += link->tx_bps + link->rx_bps;
		view.tx_bps += link->tx_bps;
		view.tx_fill = MAX(view.tx_fill, link->tx_fill);
		view.rx_fill = MAX(view.rx_fill, link->rx_fill);
		view.fastest_bps = MAX(view.fastest_bps, 8 * SEC / record_ett_us(&link->record, 1));
		view.active_neighbor |=
			(neighbor->hello.flags & HELLO_ACTIVE) && hello_is_fresh(self, neighbor);
		/* Rates and flows are the port's, and count once for all its links. */
		if (neighbor->key.port != last_port) {
			capacity_bps += link->record.rate_bps;
			view.flows += link->record.flows;
		}
		last_port = neighbor->key.port;
	}
	view.only_channel = ports_only_channel(self->ports);
	view.load = carried_bps / MAX(capacity_bps, 1);
	sample_trend(self, &view);
	self->view = view;
	self->view_us = self->env->now_us;
	return &self->view;
}

/* On a shared channel, every neighbour's transmissions take our time too. */
float node_stats_channel_utilisation(const struct node_stats *self, const struct core_port *port)
{
	float airtime = ports_own_airtime(self->ports, port);
	const struct neighbor *neighbor;

	TABLE_FOREACH(neighbor, neighbors_table(self->neighbors))
		if (neighbor->link.record.channel == port->channel &&
		    hello_is_fresh(self, neighbor))
			airtime += neighbor->hello.airtime;
	return airtime;
}

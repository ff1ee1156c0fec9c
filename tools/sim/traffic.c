#include "tools/sim/traffic.h"

/* For the policies that count flows. */
#define FLOW_BPS 1e6

static double own_airtime(const struct sim_node *node, uint16_t channel)
{
	double airtime = 0;

	for (const struct sim_port *port = node->ports; port < node->ports + node->port_count;
	     port++)
		if (port->channel == channel)
			airtime += port->offered_bps / port->rate_bps;
	return airtime;
}

double port_utilisation(const struct sim_port *port)
{
	const struct sim_node *node = port->node;
	double airtime;

	if (port->channel == 0 || port->offered_bps == 0)
		return port->offered_bps / port->rate_bps;
	airtime = own_airtime(node, port->channel);
	for (const struct sim_port *other = node->ports; other < node->ports + node->port_count;
	     other++)
		if (other->channel == port->channel && port_carries(other->peer))
			airtime += own_airtime(other->peer->node, port->channel);
	return airtime;
}

static struct sim_port *port_for(struct network *network, uint16_t source,
				 const struct route *route, unsigned int at)
{
	return &network->nodes[route_sender(route, source, at) - 1]
			.ports[route->hops[at].tx_port - 1];
}

static bool forwards(const struct sim_port *port)
{
	return port_carries(port) && port->has_neighbor && port->peer->has_neighbor;
}

/* Every link up to a break is offered the whole rate: overloads are not hidden by drops. */
static void pour_path(struct network *network, uint16_t source, const struct route *route,
		      double rate_bps)
{
	for (unsigned int at = 0; at < route->count && rate_bps > 0; at++) {
		struct sim_port *port = port_for(network, source, route, at);

		if (at > 0 && (!port->has_neighbor || link_monitor_state(&port->link) != LINK_UP))
			node_report_broken(port->node, source, route, at);
		if (!forwards(port))
			return;
		port->offered_bps += rate_bps;
		port->flows += rate_bps / FLOW_BPS;
	}
}

static double path_passes(struct network *network, uint16_t source, const struct route *route)
{
	double passes = 1;

	for (unsigned int at = 0; at < route->count; at++) {
		const struct sim_port *port = port_for(network, source, route, at);

		passes = forwards(port) ? MIN(passes, 1 / MAX(port_utilisation(port), 1)) : 0;
	}
	return passes;
}

static bool is_local(const struct network *network, const struct demand *demand)
{
	return demand->target == DEMAND_TO_GATEWAY
		       ? network->topology->nodes[demand->source].gateway
		       : (unsigned int)demand->target == demand->source;
}

static bool needs_path(const struct network *network, const struct demand *demand)
{
	return !is_local(network, demand) && demand->rate_bps > 0;
}

static struct sim_set *set_for(struct network *network, const struct demand *demand)
{
	struct prefix prefix = network_prefix(demand->target);

	return needs_path(network, demand) ? node_route(&network->nodes[demand->source], &prefix)
					   : NULL;
}

static double delivered(struct network *network, const struct demand *demand)
{
	const struct sim_set *set = set_for(network, demand);
	double share = is_local(network, demand) && network->nodes[demand->source].running;

	for (unsigned int i = 0; set != NULL && i < set->count; i++)
		share += set->paths[i].share *
			 path_passes(network, demand->source + 1, &set->paths[i].route);
	return share > 1 - 1e-9 ? demand->rate_bps : share * demand->rate_bps;
}

static void drain_all(struct network *network)
{
	const struct topology *topology = network->topology;
	struct sim_set *set;

	for (unsigned int i = 0; i < topology->link_count; i++) {
		struct sim_port *port = network->links[i];

		port->offered_bps = port->flows = port->peer->offered_bps = port->peer->flows = 0;
	}
	for (unsigned int i = 0; i < topology->node_count; i++)
		TABLE_FOREACH(set, &network->nodes[i].sets)
			set->offered_bps = 0;
}

struct traffic_sample traffic_pour(struct network *network, double *delivered_bps)
{
	const struct topology *topology = network->topology;
	struct traffic_sample sample = {0};

	drain_all(network);
	for (const struct demand *demand = topology->demands;
	     demand < topology->demands + topology->demand_count; demand++) {
		struct sim_set *set = set_for(network, demand);

		sample.pathless += set == NULL && needs_path(network, demand);
		if (set == NULL)
			continue;
		set->offered_bps += demand->rate_bps;
		for (unsigned int i = 0; i < set->count; i++)
			pour_path(network, demand->source + 1, &set->paths[i].route,
				  demand->rate_bps * set->paths[i].share);
	}
	for (unsigned int i = 0; i < topology->link_count; i++)
		sample.peak_utilisation = MAX(sample.peak_utilisation,
					      MAX(port_utilisation(network->links[i]),
						  port_utilisation(network->links[i]->peer)));
	for (unsigned int i = 0; i < topology->demand_count; i++) {
		double got_bps = delivered(network, &topology->demands[i]);

		sample.offered_bps += topology->demands[i].rate_bps;
		sample.undelivered_bps += topology->demands[i].rate_bps - got_bps;
		if (delivered_bps != NULL)
			delivered_bps[i] = got_bps;
	}
	return sample;
}

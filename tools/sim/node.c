/* The stand-in for a node's data plane. */
#include "controlplane/core/announce/offer.h"
#include "tools/sim/link.h"

#include <stdlib.h>

static struct mac mac_of(const struct sim_port *port)
{
	return (struct mac){{2, 0, 0, port->node->id >> 8, port->node->id, port->number}};
}

void node_wake(struct sim_node *node)
{
	int64_t now_us = node->network->now_us;

	if (node->core == NULL)
		return;
	for (unsigned int i = 0; i < node->port_count && node->has_new_link; i++)
		if (node->ports[i].has_neighbor && node->ports[i].monitored_us == now_us)
			port_monitor_run(&node->ports[i].monitor, now_us);
	node->has_new_link = node->has_news = false;
	network_wake_at(node, core_run(node->core, now_us));
}

static void install_set(struct sim_node *node, const struct msg_pathset *update)
{
	struct sim_set *set = table_get(&node->sets, &update->key);
	double total = 0;

	if (set == NULL)
		return;
	set->count = update->count;
	set->paths = xrealloc(set->paths, set->count * sizeof(*set->paths));
	for (unsigned int i = 0; i < set->count; i++)
		total += update->paths[i].weight;
	for (unsigned int i = 0; i < set->count; i++)
		set->paths[i] =
			(struct sim_path){update->paths[i].route, update->paths[i].weight / total};
	if (set->count == 0) {
		free(set->paths);
		table_remove(&node->sets, set);
	}
}

static void install_prefix(struct sim_node *node, const struct msg_prefix *update)
{
	struct msg_prefix *entry = table_get(&node->prefixes, &update->prefix);

	if (entry != NULL)
		entry->target = update->target;
	if (entry != NULL && entry->target == TARGET_NONE)
		table_remove(&node->prefixes, entry);
}

static void carry_out(void *context, const struct msg *msg)
{
	struct sim_node *node = context;

	switch (msg->type) {
	case MSG_FRAME:
		network_send(&node->ports[msg->frame.port - 1], &msg->frame);
		break;
	case MSG_NEIGHBOR:
		sim_link_set_neighbor(&node->ports[msg->neighbor.hop.tx_port - 1],
				      msg->neighbor.present);
		link_monitor_set_backup(&node->ports[msg->neighbor.hop.tx_port - 1].link,
					msg->neighbor.backup);
		node->has_new_link = true;
		break;
	case MSG_PREFIX:
		install_prefix(node, &msg->prefix);
		break;
	case MSG_PATHSET:
		install_set(node, &msg->pathset);
		break;
	default:
		break;
	}
}

static void report_usage(struct sim_node *node, const struct sim_set *set)
{
	struct msg msg;

	msg.usage.key = set->key;
	msg.usage.count = set->count;
	for (unsigned int i = 0; i < set->count; i++) {
		double rate_bps = set->offered_bps * set->paths[i].share;

		msg.usage.paths[i] =
			(struct msg_path_usage){.route_hash = route_hash(&set->paths[i].route),
						.packets = rate_bps > 0,
						.rate_bps = rate_bps};
	}
	network_input(node, msg_finish(&msg, MSG_USAGE));
}

void node_tick(struct sim_node *node)
{
	const struct sim_set *set;
	struct msg msg;

	node->has_news |= node->sets.count > 0 || node->misses.count > 0;
	for (unsigned int i = 0; i < node->port_count; i++)
		sim_link_tick(&node->ports[i]);
	TABLE_FOREACH(set, &node->sets)
		report_usage(node, set);
	TABLE_FOREACH(set, &node->misses) {
		msg.miss = set->key;
		network_input(node, msg_finish(&msg, MSG_MISS));
	}
	table_clear(&node->misses);
	if (node->has_news)
		node_wake(node);
}

struct sim_set *node_route(struct sim_node *node, const struct prefix *prefix)
{
	const struct msg_prefix *entry = table_find(&node->prefixes, prefix);
	struct pathset_key key = {entry != NULL ? entry->target : TARGET_NONE};
	struct sim_set *set = table_find(&node->sets, &key);

	if (set == NULL && entry != NULL)
		table_get(&node->misses, &key);
	return set;
}

void node_report_broken(struct sim_node *node, uint16_t source, const struct route *route,
			unsigned int at)
{
	struct msg msg;

	msg.broken = (struct msg_broken){source, *route};
	msg.broken.route.count = at + 1;
	network_input(node, msg_finish(&msg, MSG_BROKEN));
	node_wake(node);
}

void node_announce(struct sim_node *node, int target)
{
	struct prefix prefix = network_prefix(target);

	for (unsigned int i = 0; i < node->announce_count; i++)
		if (memcmp(&node->announce[i], &prefix, sizeof(prefix)) == 0)
			return;
	node->announce[node->announce_count++] = prefix;
}

static void dump_ports(struct sim_node *node)
{
	struct msg msg;

	for (struct sim_port *port = node->ports; port < node->ports + node->port_count; port++) {
		msg.port = (struct msg_port){.number = port->number,
					     .is_mesh = true,
					     .up = true,
					     .backup = port->backup,
					     .mac = mac_of(port),
					     .channel = port->channel};
		network_input(node, msg_finish(&msg, MSG_PORT));
		if (!port->has_neighbor)
			continue;
		msg.neighbor =
			(struct msg_neighbor){link_monitor_hop(&port->link), mac_of(port->peer),
					      true, false, link_monitor_is_backup(&port->link)};
		network_input(node, msg_finish(&msg, MSG_NEIGHBOR));
		link_monitor_report(&port->link, node->network->now_us);
	}
}

static void dump_tables(struct sim_node *node)
{
	const struct msg_prefix *prefix;
	const struct sim_set *set;
	struct msg msg;

	TABLE_FOREACH(prefix, &node->prefixes) {
		msg.prefix = *prefix;
		network_input(node, msg_finish(&msg, MSG_PREFIX));
	}
	TABLE_FOREACH(set, &node->sets) {
		msg.pathset.key = set->key;
		msg.pathset.mtu = 1500;
		msg.pathset.count = set->count;
		for (unsigned int i = 0; i < set->count; i++)
			msg.pathset.paths[i] = (struct msg_path){
				(uint32_t)(1e6 * set->paths[i].share), set->paths[i].route};
		network_input(node, msg_finish(&msg, MSG_PATHSET));
	}
	network_input(node, msg_finish(&msg, MSG_SYNCED));
}

static void offer_prefixes(struct sim_node *node)
{
	const bool backup = node->network->topology->nodes[node->id - 1].backup;
	struct offer offers[ARRAY_SIZE(node->announce)];

	for (unsigned int i = 0; i < node->announce_count; i++)
		offers[i] = (struct offer){.prefix = node->announce[i],
					   .health = HEALTH_GOOD,
					   .backup = backup && node->announce[i].length == 0};
	core_offer(node->core, node->network->now_us, offers, node->announce_count);
}

void node_start(struct sim_node *node)
{
	struct network *network = node->network;
	struct core_settings settings = {.id = node->id,
					 .policy = network->policy,
					 .keys.count = 1,
					 .emit = carry_out,
					 .context = node};

	if (node->core != NULL)
		return;
	for (size_t i = 0; i < sizeof(settings.seed); i++)
		settings.seed[i] = random_next(&network->random);
	node->running = true;
	node->core = core_create(&settings, network->now_us);
	offer_prefixes(node);
	dump_ports(node);
	dump_tables(node);
	/* Not at once, so that the nodes' timers are out of step. */
	network_wake_at(node, network->now_us +
				      (int64_t)(LOAD_MEASURE_US * random_unit(&network->random)));
}

void node_kill_control_plane(struct sim_node *node)
{
	core_destroy(node->core);
	node->core = NULL;
}

void node_power_off(struct sim_node *node)
{
	const struct sim_set *set;

	node_kill_control_plane(node);
	node->running = false;
	TABLE_FOREACH(set, &node->sets)
		free(set->paths);
	table_clear(&node->sets);
	table_clear(&node->prefixes);
	table_clear(&node->misses);
	for (unsigned int i = 0; i < node->port_count; i++)
		sim_link_set_neighbor(&node->ports[i], false);
}

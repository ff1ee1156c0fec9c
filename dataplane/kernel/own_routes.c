#include "dataplane/kernel/own_routes.h"

#include "common/ipc/messages.h"
#include "dataplane/base/thread.h"
#include "dataplane/kernel/ifaces.h"

#include <linux/fib_rules.h>

#define GUARDS_MAX (2UL * PREFIXES_MAX)

static struct mnl_socket *requests;
static uint16_t self_id;
static struct prefix sources[2];
static bool fails_closed;

void own_routes_init(struct mnl_socket *socket, uint16_t self)
{
	requests = socket;
	self_id = self;
}

bool own_routes_fail_closed(bool wanted)
{
	const bool changes = wanted != fails_closed;

	fails_closed = wanted;
	return changes;
}

uint32_t own_metric(void)
{
	return ROUTE_METRIC_BASE + self_id;
}

bool is_remote(uint32_t target)
{
	return target != TARGET_NONE && target != self_id;
}

bool is_own(uint32_t target)
{
	return target == self_id;
}

bool is_own_rule(const struct nlmsghdr *rule)
{
	const struct nlattr *protocol =
		netlink_attributes(rule, sizeof(struct fib_rule_hdr)).of[FRA_PROTOCOL];

	return protocol != NULL && mnl_attr_get_u8(protocol) == PROTOCOL_BRAID;
}

/* Whether the test holds for the prefix or a wider one, other than a default route. */
static bool any_around(const struct prefix *address, bool (*test)(const struct trie_node *))
{
	struct trie_node *root = rib_root(RT_TABLE_MAIN, address->family == 4);

	for (unsigned int length = 1; length <= address->length; length++) {
		const struct prefix wider = prefix_make(address->family, address->address, length);
		const struct trie_node *node = trie_find(root, &wider);

		if (node != NULL && test(node))
			return true;
	}
	return false;
}

static bool is_announced(const struct trie_node *node)
{
	return is_own(node->target);
}

bool is_own_network(const struct prefix *address)
{
	return any_around(address, is_announced);
}

/* RTN_UNSPEC removes the route. */
static int request_route(uint8_t protocol, uint32_t metric_offset, uint32_t table,
			 const struct prefix *prefix, uint8_t type, const struct prefix *source)
{
	const uint16_t verb = type == RTN_UNSPEC ? RTM_DELROUTE : RTM_NEWROUTE;
	const uint16_t flags = verb == RTM_NEWROUTE ? NLM_F_CREATE | NLM_F_REPLACE : 0;
	union request request;
	struct rtmsg *head = netlink_begin(&request, verb, flags, sizeof(*head));

	*head = (struct rtmsg){.rtm_family = socket_family_of(prefix),
			       .rtm_dst_len = prefix->length,
			       .rtm_protocol = protocol,
			       .rtm_type = type};
	mnl_attr_put_u32(&request.header, RTA_TABLE, table);
	mnl_attr_put_u32(&request.header, RTA_PRIORITY, own_metric() + metric_offset);
	netlink_put_address(&request, RTA_DST, prefix);
	if (type == RTN_UNICAST)
		mnl_attr_put_u32(&request.header, RTA_OIF, iface_ifindex(IFACE_MESH));
	if (source != NULL && source->family != 0)
		netlink_put_address(&request, RTA_PREFSRC, source);
	return netlink_ask(requests, &request, NULL, NULL);
}

/* `type` is RTN_UNICAST for a route into braid0, RTN_UNREACHABLE, or RTN_UNSPEC for none. */
static void set_route(uint32_t table, const struct prefix *prefix, enum route_kind kind,
		      uint8_t type)
{
	const uint8_t protocol = route_kind_protocol(kind);
	const uint32_t offset = kind * ROUTE_KIND_METRIC_STEP;

	if (type != RTN_UNICAST ||
	    request_route(protocol, offset, table, prefix, type, &sources[prefix->family == 4]) < 0)
		request_route(protocol, offset, table, prefix, type, NULL);
}

static uint8_t installed_type(const struct trie_node *node, enum route_kind kind)
{
	for (const struct rib_route *route = node->routes; route != NULL; route = route->next)
		if (route->ours && route_kind_of(route->metric) == kind)
			return route->type;
	return RTN_UNSPEC;
}

static bool has_foreign_route(const struct trie_node *node)
{
	for (const struct rib_route *route = node->routes; route != NULL; route = route->next)
		if (!route->ours && route->selector == 0)
			return true;
	return false;
}

static bool has_guard(const struct trie_node *node)
{
	for (const struct rib_route *route = node->routes; route != NULL; route = route->next)
		if (route->guard)
			return true;
	return false;
}

/* Whether this node announces a wider prefix, and has more than a default route to deliver by. */
static bool is_taken_over(const struct prefix *prefix)
{
	return is_own_network(prefix) && any_around(prefix, has_foreign_route);
}

/* A default route hides no other, so it needs none. */
static bool needs_guard(const struct trie_node *node)
{
	if (!fails_closed || node->prefix.length == 0 || node->detoured)
		return false;
	if (node->target != TARGET_NONE)
		return is_remote(node->target);
	if (!has_guard(node) || is_taken_over(&node->prefix))
		return false;
	if (rib_guard_count() <= GUARDS_MAX)
		return true;
	main_drop(DROP_route_table_full);
	return false;
}

static uint8_t wanted_type(const struct trie_node *node, bool mesh_around)
{
	if (is_remote(node->target))
		return node->detoured ? RTN_UNSPEC : RTN_UNICAST;
	/*
	 * The unused part of our own prefix would go to a node that sends it straight back
	 * (RFC 4632 5.1). A wider route of the kernel's is left alone: it may be how we deliver.
	 */
	if (node->target == self_id && mesh_around && !has_foreign_route(node))
		return RTN_UNREACHABLE;
	/* A guard would hide the wider prefix. */
	return mesh_around && needs_guard(node) ? RTN_UNICAST : RTN_UNSPEC;
}

bool own_routes_lead_into_mesh(const struct trie_node *node, bool mesh_around)
{
	const struct rib_route *chosen = rib_chosen(node);

	if (node->detoured)
		return true;
	if (!has_foreign_route(node))
		return is_remote(node->target) || (mesh_around && node->target != self_id);
	return chosen != NULL && iface_of(chosen->ifindex) == IFACE_MESH;
}

void own_routes_update(const struct trie_node *node, bool mesh_around)
{
	const uint8_t wanted = wanted_type(node, mesh_around);
	/* A route that only leads past a guard is for a prefix that has gone. */
	const enum route_kind kind = is_remote(node->target) ? node->kind
				     : wanted == RTN_UNICAST ? ROUTE_HIDDEN
							     : ROUTE_ANNOUNCED;
	const bool guarded = needs_guard(node);

	if (guarded != has_guard(node))
		request_route(PROTOCOL_GUARD, GUARD_METRIC_OFFSET, RT_TABLE_MAIN, &node->prefix,
			      guarded ? RTN_UNREACHABLE : RTN_UNSPEC, NULL);
	if (wanted != installed_type(node, kind))
		set_route(RT_TABLE_MAIN, &node->prefix, kind, wanted);
	for (enum route_kind other = 0; other < ROUTE_KINDS; other++)
		if (other != kind && installed_type(node, other) != RTN_UNSPEC)
			set_route(RT_TABLE_MAIN, &node->prefix, other, RTN_UNSPEC);
}

void own_routes_set_default(uint32_t table, bool v4, bool present)
{
	set_route(table, &(struct prefix){.family = v4 ? 4 : 6}, ROUTE_ANNOUNCED,
		  present ? RTN_UNICAST : RTN_UNSPEC);
}

/* The node's own packets need a source address that the rest of the mesh can answer. */
static void consider_source(struct trie_node *node, void *context)
{
	struct prefix *source = context;

	if (source->family == 0 && node->routes != NULL && node->routes->type == RTN_LOCAL &&
	    node->prefix.length == 8 * address_size(node->prefix.family) &&
	    is_own_network(&node->prefix))
		*source = node->prefix;
}

static void renew_route(struct trie_node *node, void *unused)
{
	(void)unused;
	if (is_remote(node->target) && !node->detoured)
		set_route(RT_TABLE_MAIN, &node->prefix, node->kind, RTN_UNICAST);
}

void own_routes_choose_source(bool v4)
{
	struct prefix source = {0};

	trie_walk(rib_root(RT_TABLE_LOCAL, v4), consider_source, &source);
	if (memcmp(&source, &sources[v4], sizeof(source)) == 0)
		return;
	sources[v4] = source;
	trie_walk(rib_root(RT_TABLE_MAIN, v4), renew_route, NULL);
}

static void remove_route(struct trie_node *node, void *unused)
{
	(void)unused;
	for (enum route_kind kind = 0; kind < ROUTE_KINDS; kind++)
		if ((node->target == self_id && kind == ROUTE_ANNOUNCED) ||
		    installed_type(node, kind) != RTN_UNSPEC)
			set_route(RT_TABLE_MAIN, &node->prefix, kind, RTN_UNSPEC);
}

void own_routes_clear(void)
{
	for (int v4 = 0; v4 <= 1; v4++)
		trie_walk(rib_root(RT_TABLE_MAIN, v4), remove_route, NULL);
}

#include "dataplane/kernel/rib.h"

#include "common/base/table.h"
#include "dataplane/base/thread.h"
#include "dataplane/kernel/ifaces.h"

#include <stdlib.h>

struct rib_table {
	uint32_t id;
	struct trie_node roots[2]; /* IPv6, then IPv4 */
};

static struct table tables = {.limit = RIB_TABLES_MAX,
			      .key_size = sizeof(uint32_t),
			      .record_size = sizeof(struct rib_table)};
static uint32_t own_metric;
static size_t route_count, guard_count;
static bool refused;

static struct rib_table *table_for(uint32_t id)
{
	struct rib_table *table = table_get(&tables, &id);

	if (table != NULL) {
		table->roots[false].prefix.family = 6;
		table->roots[true].prefix.family = 4;
	}
	return table;
}

void rib_init(uint32_t our_metric)
{
	own_metric = our_metric;
	table_for(RT_TABLE_MAIN);
	table_for(RT_TABLE_LOCAL);
}

struct trie_node *rib_root(uint32_t id, bool v4)
{
	struct rib_table *table = table_find(&tables, &id);

	return table != NULL ? &table->roots[v4] : NULL;
}

struct trie_node *rib_node(const struct prefix *prefix)
{
	return trie_get(rib_root(RT_TABLE_MAIN, prefix->family == 4), prefix);
}

static void refuse(void)
{
	refused = true;
	main_drop(DROP_route_table_full);
}

static void unlink_route(struct rib_route **link)
{
	struct rib_route *route = *link;

	*link = route->next;
	guard_count -= route->guard;
	free(route);
	route_count--;
}

static bool same_rank(const struct rib_route *a, const struct rib_route *b)
{
	return a->selector == b->selector && a->metric == b->metric;
}

static struct rib_route *copy_route(const struct rib_route *route, int family,
				    const struct nlattr *multipath)
{
	struct rib_route *copy = xcalloc(1, sizeof(*copy));

	*copy = *route;
	NEXT_HOPS_FOREACH(hop, multipath) {
		const struct attributes found = netlink_hop_attributes(hop);

		if (iface_of(hop->rtnh_ifindex) != IFACE_MESH)
			continue;
		copy = xrealloc(copy,
				sizeof(*copy) + (copy->mesh_hop_count + 1) * sizeof(struct prefix));
		copy->mesh_hops[copy->mesh_hop_count++] = netlink_next_hop(&found, family);
	}
	return copy;
}

/* `multipath` has the next hops that come and go with the route, or is NULL. */
static void set_route(struct trie_node *node, const struct rib_route *route,
		      const struct nlattr *multipath, bool present)
{
	struct rib_route **link = &node->routes;

	while (*link != NULL && !(same_rank(*link, route) && (*link)->identity == route->identity))
		link = &(*link)->next;
	if (*link != NULL)
		unlink_route(link);
	if (present && route_count == RIB_ROUTES_MAX) {
		refuse();
	} else if (present) {
		struct rib_route *copy =
			copy_route(route, socket_family_of(&node->prefix), multipath);

		copy->next = *link;
		*link = copy;
		route_count++;
		guard_count += route->guard;
	}
}

/* The kernel replaces one route of the rank, and does not say which. False if it had a choice. */
static bool remove_replaced(struct trie_node *node, const struct rib_route *route)
{
	unsigned int singles = 0, siblings = 0;

	for (const struct rib_route *old = node->routes; old != NULL; old = old->next)
		if (same_rank(old, route))
			*(old->sibling ? &siblings : &singles) += 1;
	if (singles + (siblings > 0) > 1)
		return false;
	for (struct rib_route **link = &node->routes; *link != NULL;) {
		if (same_rank(*link, route))
			unlink_route(link);
		else
			link = &(*link)->next;
	}
	return true;
}

static uint64_t digest(uint64_t hash, const struct nlattr *attribute)
{
	const uint8_t *bytes = attribute != NULL ? mnl_attr_get_payload(attribute) : NULL;

	for (size_t i = 0; bytes != NULL && i < mnl_attr_get_payload_len(attribute); i++)
		hash = mix64(hash + bytes[i]);
	return mix64(hash + 1);
}

/* Adds a next hop's own attributes to what is known of its route. */
static struct rib_route with_next_hop(struct rib_route route, int family, uint32_t ifindex,
				      const struct attributes *found)
{
	route.ifindex = ifindex;
	route.gateway = netlink_next_hop(found, family);
	route.plain &= ifindex != 0 && found->of[RTA_VIA] == NULL && found->of[RTA_ENCAP] == NULL;
	route.identity = digest(route.identity + ifindex, found->of[RTA_GATEWAY]);
	route.identity = digest(digest(route.identity, found->of[RTA_VIA]), found->of[RTA_ENCAP]);
	return route;
}

static struct rib_route without_next_hop(const struct rtmsg *head, const struct attributes *found)
{
	struct rib_route route = {
		.metric = netlink_u32(found->of[RTA_PRIORITY]),
		.type = head->rtm_type,
		.identity = mix64(head->rtm_type),
		.plain = head->rtm_type == RTN_UNICAST &&
			 netlink_nested(found->of[RTA_METRICS]).of[RTAX_MTU] == NULL,
	};

	route.guard = head->rtm_protocol == PROTOCOL_GUARD &&
		      route.metric == own_metric + GUARD_METRIC_OFFSET;
	route.ours = route.guard || (is_braid_route(head->rtm_protocol, route.metric) &&
				     (route.metric - own_metric) % ROUTE_KIND_METRIC_STEP == 0);
	if (head->rtm_tos != 0 || head->rtm_src_len != 0)
		route.selector =
			digest(head->rtm_tos << 8 | head->rtm_src_len, found->of[RTA_SRC]) | 1;
	/* IPv4 keeps routes side by side that differ in no more than these. */
	if (head->rtm_family == AF_INET) {
		route.identity += head->rtm_protocol << 8 | head->rtm_scope;
		route.identity = digest(digest(route.identity, found->of[RTA_PREFSRC]),
					found->of[RTA_METRICS]);
	}
	return route;
}

/* A route whose next hops come and go together is kept with its first in the mesh, if any. */
static void take_mesh_next_hop(struct rib_route *route, int family, const struct nlattr *multipath)
{
	NEXT_HOPS_FOREACH(hop, multipath) {
		if (iface_of(hop->rtnh_ifindex) == IFACE_MESH) {
			const struct attributes found = netlink_hop_attributes(hop);

			route->ifindex = hop->rtnh_ifindex;
			route->gateway = netlink_next_hop(&found, family);
			return;
		}
	}
}

/* IPv6 adds and removes a route's next hops one by one. In IPv4 they come and go together. */
static void set_multipath(struct trie_node *node, struct rib_route route,
			  const struct nlattr *multipath, bool present)
{
	const int family = socket_family_of(&node->prefix);

	route.sibling = family == AF_INET6;
	NEXT_HOPS_FOREACH(hop, multipath) {
		const struct attributes found = netlink_hop_attributes(hop);
		const struct rib_route one =
			with_next_hop(route, family, hop->rtnh_ifindex, &found);

		if (route.sibling) {
			set_route(node, &one, NULL, present);
			continue;
		}
		route.identity = one.identity + hop->rtnh_hops;
	}
	route.plain = false;
	if (route.sibling)
		return;
	take_mesh_next_hop(&route, family, multipath);
	set_route(node, &route, multipath, present);
}

static void set_routes(struct trie_node *node, struct rib_route route,
		       const struct attributes *found, bool present)
{
	if (found->of[RTA_MULTIPATH] != NULL && found->of[RTA_NH_ID] == NULL) {
		set_multipath(node, route, found->of[RTA_MULTIPATH], present);
		return;
	}
	route = with_next_hop(route, socket_family_of(&node->prefix),
			      netlink_u32(found->of[RTA_OIF]), found);
	take_mesh_next_hop(&route, socket_family_of(&node->prefix), found->of[RTA_MULTIPATH]);
	/* A nexthop object's content can change under the route. */
	if (found->of[RTA_NH_ID] != NULL)
		route.identity = netlink_u32(found->of[RTA_NH_ID]);
	set_route(node, &route, found->of[RTA_MULTIPATH], present);
}

struct rib_change rib_apply(const struct nlmsghdr *message)
{
	const struct rtmsg *head = mnl_nlmsg_get_payload(message);
	const struct attributes found = netlink_attributes(message, sizeof(*head));
	const bool v4 = head->rtm_family == AF_INET, present = message->nlmsg_type == RTM_NEWROUTE;
	struct rib_change change = {0};
	struct rib_table *table;
	struct rib_route route;
	struct trie_node *node;

	if (!is_ip_family(head->rtm_family) || (head->rtm_flags & RTM_F_CLONED))
		return change;
	table = table_for(netlink_u32(found.of[RTA_TABLE]));
	if (table == NULL) {
		refuse();
		return change;
	}
	change.table = table->id;
	change.prefix = netlink_prefix(found.of[RTA_DST], head->rtm_family, head->rtm_dst_len);
	node = trie_get(&table->roots[v4], &change.prefix);
	route = without_next_hop(head, &found);
	if (present && (message->nlmsg_flags & NLM_F_REPLACE))
		change.ambiguous = !remove_replaced(node, &route);
	set_routes(node, route, &found, present);
	if (table->id == RT_TABLE_LOCAL)
		rib_node(&change.prefix)->local = node->routes != NULL;
	if (table->id != RT_TABLE_MAIN)
		trie_prune(&table->roots[v4], &change.prefix);
	return change;
}

static void doubt_routes(struct trie_node *node, void *unused)
{
	(void)unused;
	for (struct rib_route *route = node->routes; route != NULL; route = route->next)
		route->unconfirmed = true;
}

static void forget_unconfirmed(struct trie_node *node, void *table)
{
	if (node->routes == NULL)
		return;
	for (struct rib_route **link = &node->routes; *link != NULL;) {
		if ((*link)->unconfirmed)
			unlink_route(link);
		else
			link = &(*link)->next;
	}
	if (((const struct rib_table *)table)->id == RT_TABLE_LOCAL)
		rib_node(&node->prefix)->local = node->routes != NULL;
}

void rib_begin_dump(void)
{
	struct rib_table *table;

	refused = false;
	TABLE_FOREACH(table, &tables)
		for (int v4 = 0; v4 <= 1; v4++)
			trie_walk(&table->roots[v4], doubt_routes, NULL);
}

void rib_end_dump(void)
{
	struct rib_table *table;

	TABLE_FOREACH(table, &tables) {
		for (struct trie_node *root = table->roots; root < table->roots + 2; root++) {
			trie_walk(root, forget_unconfirmed, table);
			if (table->id != RT_TABLE_MAIN)
				trie_prune(root, &root->prefix);
		}
	}
}

size_t rib_count(void)
{
	return route_count;
}

size_t rib_guard_count(void)
{
	return guard_count;
}

bool rib_is_complete(void)
{
	return !refused;
}

const struct rib_route *rib_chosen(const struct trie_node *node)
{
	const struct rib_route *best = NULL;
	bool tied = false;

	for (const struct rib_route *route = node->routes; route != NULL; route = route->next) {
		if (route->selector != 0)
			return NULL;
		if (best != NULL && route->metric > best->metric)
			continue;
		tied = best != NULL && route->metric == best->metric;
		best = route;
	}
	return tied ? NULL : best;
}

#include "dataplane/kernel/next_hops.h"

#include "dataplane/ip/mesh_prefixes.h"
#include "dataplane/kernel/ifaces.h"
#include "dataplane/kernel/own_routes.h"

#include <stdlib.h>

/* Where a next hop leads. Of several, the highest rank is taken. */
struct lead {
	uint32_t target;
	unsigned int rank;
};

struct gathered {
	struct prefix_value *values;
	size_t count, followed;
	struct prefix next_hop; /* the last that was looked up */
	struct lead lead;
};

static bool any_followed;

bool route_has_mesh_next_hop(const struct rib_route *route)
{
	return route->gateway.family != 0 && iface_of(route->ifindex) == IFACE_MESH;
}

/* Of the routes that the kernel may choose, one into braid0, or NULL. */
static const struct rib_route *route_into_mesh(const struct trie_node *node)
{
	const struct rib_route *best = NULL;

	for (const struct rib_route *route = node->routes; route != NULL; route = route->next)
		if (iface_of(route->ifindex) == IFACE_MESH &&
		    (best == NULL || route->metric < best->metric))
			best = route;
	return best;
}

bool next_hops_may_depend_on(const struct prefix *prefix)
{
	const struct trie_node *node =
		trie_find(rib_root(RT_TABLE_MAIN, prefix->family == 4), prefix);
	const struct rib_route *route = node != NULL ? route_into_mesh(node) : NULL;

	return any_followed || (route != NULL && route_has_mesh_next_hop(route));
}

/*
 * A default route does not count, or a lost router's traffic would go to some NAT gateway. A wider
 * prefix ranks lower, since it may only have taken over from such a router's.
 */
static struct lead lead_of(const struct prefix *next_hop)
{
	struct trie_node *root = rib_root(RT_TABLE_MAIN, next_hop->family == 4);

	for (unsigned int length = next_hop->length; length > 0; length--) {
		const struct prefix around =
			prefix_make(next_hop->family, next_hop->address, length);
		const struct trie_node *node = trie_find(root, &around);

		if (node == NULL || node->target == TARGET_NONE)
			continue;
		if (!is_remote(node->target))
			break;
		return (struct lead){node->target, node->lost ? 1 : 1 + length};
	}
	return (struct lead){TARGET_NOWHERE};
}

static void consider(struct gathered *all, const struct prefix *next_hop, struct lead *best)
{
	if (next_hop->family == 0)
		return;
	if (memcmp(next_hop, &all->next_hop, sizeof(all->next_hop)) != 0) {
		all->next_hop = *next_hop;
		all->lead = lead_of(next_hop);
	}
	if (all->lead.rank > best->rank)
		*best = all->lead;
}

/* IPv6 has a route for each next hop, unless they are a nexthop object's. */
static uint32_t best_target(struct gathered *all, const struct rib_route *first)
{
	struct lead best = {TARGET_NOWHERE};

	for (const struct rib_route *route = first; route != NULL; route = route->next) {
		if (route->metric != first->metric || route->selector != first->selector ||
		    !route_has_mesh_next_hop(route))
			continue;
		consider(all, &route->gateway, &best);
		for (unsigned int i = 1; i < route->mesh_hop_count; i++)
			consider(all, &route->mesh_hops[i], &best);
	}
	return best.target;
}

static void gather(struct trie_node *node, void *context)
{
	const struct rib_route *route = route_into_mesh(node);
	struct gathered *all = context;
	bool is_followed;

	if (route == NULL)
		return;
	is_followed = route_has_mesh_next_hop(route);
	if (powerof2(all->count))
		all->values = xrealloc(all->values, MAX(2 * all->count, 1) * sizeof(*all->values));
	all->values[all->count++] = (struct prefix_value){
		node->prefix, is_followed ? best_target(all, route) : TARGET_NONE};
	all->followed += is_followed;
}

void next_hops_publish(void)
{
	struct gathered all = {0};

	for (int v4 = 1; v4 >= 0; v4--)
		trie_walk(rib_root(RT_TABLE_MAIN, v4), gather, &all);
	any_followed = all.followed > 0;
	mesh_prefixes_follow(any_followed ? prefix_map_create(all.values, all.count) : NULL);
	free(all.values);
}

#include "dataplane/kernel/next_hops.h"

#include "dataplane/ip/mesh_prefixes.h"
#include "dataplane/kernel/ifaces.h"
#include "dataplane/kernel/own_routes.h"

#include <stdlib.h>

struct gathered {
	struct prefix_value *values;
	size_t count, followed;
	struct prefix next_hop; /* the last that was looked up */
	uint32_t target;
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

/* A default route does not count, or a lost router's traffic would go to some NAT gateway. */
static uint32_t target_of(const struct prefix *next_hop)
{
	struct trie_node *root = rib_root(RT_TABLE_MAIN, next_hop->family == 4);

	for (unsigned int length = next_hop->length; length > 0; length--) {
		const struct prefix around =
			prefix_make(next_hop->family, next_hop->address, length);
		const struct trie_node *node = trie_find(root, &around);

		if (node != NULL && node->target != TARGET_NONE)
			return is_remote(node->target) ? node->target : TARGET_NOWHERE;
	}
	return TARGET_NOWHERE;
}

static void gather(struct trie_node *node, void *context)
{
	const struct rib_route *route = route_into_mesh(node);
	struct gathered *all = context;
	bool is_followed;

	if (route == NULL)
		return;
	is_followed = route_has_mesh_next_hop(route);
	if (is_followed && memcmp(&route->gateway, &all->next_hop, sizeof(all->next_hop)) != 0) {
		all->next_hop = route->gateway;
		all->target = target_of(&route->gateway);
	}
	if (powerof2(all->count))
		all->values = xrealloc(all->values, MAX(2 * all->count, 1) * sizeof(*all->values));
	all->values[all->count++] =
		(struct prefix_value){node->prefix, is_followed ? all->target : TARGET_NONE};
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

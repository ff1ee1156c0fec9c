#include "dataplane/kernel/merge.h"

#include "common/base/service.h"
#include "dataplane/ip/fib.h"
#include "dataplane/kernel/edge_hosts.h"
#include "dataplane/kernel/ifaces.h"
#include "dataplane/kernel/next_hops.h"
#include "dataplane/kernel/own_routes.h"
#include "dataplane/port/xdp.h"

/* The rest of the FIB is kept for the mesh's prefixes, the hosts and the node's own addresses. */
#define KERNEL_ENTRIES_MAX (FIB_ROUTES_MAX - PREFIXES_MAX - 2 * EDGE_HOSTS_MAX)
#define KERNEL_GROUPS_MAX(v4) (FIB_GROUPS_MAX(v4) / 2)

#define CROWDED_RETRY_US (300 * SEC)

/* What a prefix inherits from those around it. */
struct scope {
	const struct rib_route *route; /* NULL if there is none, or the kernel has a choice */
	unsigned int iface;            /* of that route, or IFACE_COUNT */
	uint32_t target;
	bool in_site;      /* that target is not a default route's */
	bool has_next_hop; /* in the mesh; such packets go round by braid0 */
	bool martian;
	bool crowded;
	uint32_t next_hop;
};

static struct family {
	unsigned int entries, groups; /* that are charged to the kernel's share */
	size_t routes_when_crowded;   /* 0 while nothing is */
	int64_t retry_us;
	bool unsound;
} families[2];

static bool is_off_fast_path(uint32_t next_hop)
{
	return next_hop == FIB_NONE || next_hop == FIB_KERNEL;
}

static bool same_fate(uint32_t a, uint32_t b)
{
	return a == b || (is_off_fast_path(a) && is_off_fast_path(b));
}

static uint32_t next_hop_in(const struct scope *scope, const struct trie_node *node)
{
	const bool to_edge = scope->iface < IFACE_MESH;
	const bool on_link = to_edge && scope->route->gateway.family == 0;

	if (scope->martian)
		return FIB_MARTIAN;
	if (on_link && node->neighbor && !node->crowded &&
	    edge_hosts_find(scope->iface, &node->prefix) != FIB_NONE)
		return edge_hosts_find(scope->iface, &node->prefix);
	if (scope->crowded)
		return FIB_KERNEL;
	if (on_link)
		return FIB_HOST_AT(scope->iface, NO_HOST);
	if (to_edge)
		return edge_hosts_gateway(scope->iface, &scope->route->gateway);
	if (scope->iface == IFACE_MESH && is_remote(scope->target) && !scope->has_next_hop)
		return FIB_MESH | scope->target;
	return FIB_KERNEL;
}

static struct scope enter(struct scope scope, const struct trie_node *node)
{
	if (node->detoured) {
		scope.iface = IFACE_MESH;
		scope.crowded = scope.has_next_hop = false;
	} else if (node->routes != NULL) {
		scope.route = rib_chosen(node);
		scope.iface = scope.route != NULL && scope.route->plain
				      ? iface_of(scope.route->ifindex)
				      : IFACE_COUNT;
		scope.has_next_hop = scope.route != NULL && route_has_mesh_next_hop(scope.route);
		scope.crowded = false;
	}
	if (node->target != TARGET_NONE) {
		scope.target = node->target;
		scope.in_site = node->prefix.length > 0;
	}
	/* The local table comes first, however narrow a route of the main table is. */
	scope.martian |= node->martian || node->local;
	scope.crowded |= node->crowded;
	scope.next_hop = next_hop_in(&scope, node);
	return scope;
}

static unsigned int groups_at_most(const struct prefix *prefix)
{
	return prefix->length > 24 ? howmany(prefix->length - 24, 8) : 0;
}

/* Half is kept for routes inside a site's prefix, so that the Internet's cannot crowd sites out. */
static bool kernel_share_has_room(const struct prefix *prefix, bool in_site)
{
	const bool v4 = prefix->family == 4;
	const unsigned int part = in_site ? 1 : 2;

	return families[v4].entries < KERNEL_ENTRIES_MAX / part &&
	       families[v4].groups + groups_at_most(prefix) <= KERNEL_GROUPS_MAX(v4) / part;
}

static void note_entry(struct trie_node *node, uint32_t next_hop, bool charged)
{
	struct family *family = &families[node->prefix.family == 4];
	const int change = charged - node->charged;

	family->entries += change;
	family->groups += change * groups_at_most(&node->prefix);
	edge_hosts_follow_entry(node->next_hop, next_hop);
	node->next_hop = next_hop;
	node->charged = charged;
}

static void remove_entry(struct trie_node *node)
{
	xdp_route_remove(&node->prefix);
	fib_set(&node->prefix, FIB_NONE);
	note_entry(node, FIB_NONE, false);
}

static bool set_entry(struct trie_node *node, uint32_t next_hop, const struct scope *around)
{
	const bool is_new = node->next_hop == FIB_NONE;
	const bool charged = node->prefix.length > 0 && node->target == TARGET_NONE &&
			     !node->neighbor && next_hop != FIB_MARTIAN;

	if (is_new ? same_fate(next_hop, around->next_hop) : next_hop == node->next_hop)
		return true;
	if (is_new && charged && !kernel_share_has_room(&node->prefix, around->in_site))
		return false;
	if (!fib_set(&node->prefix, next_hop))
		return false;
	note_entry(node, next_hop, charged);
	if (xdp_route_set(&node->prefix, next_hop))
		return true;
	remove_entry(node);
	return false;
}

static void crowd(struct trie_node *node)
{
	struct family *family = &families[node->prefix.family == 4];

	if (family->retry_us == 0)
		log_warning(kernel,
			    "the fast path has no room for all IPv%u routes, and leaves some "
			    "prefixes to the kernel",
			    node->prefix.family);
	if (family->routes_when_crowded == 0)
		family->retry_us = clock_now_us() + CROWDED_RETRY_US;
	family->routes_when_crowded = MAX(family->routes_when_crowded, rib_count());
	main_drop(DROP_route_table_full);
	node->crowded = true;
}

/*
 * Narrow prefixes come first and nothing is removed, so at any moment an address has either its old
 * next hop or its new one. Returns false if something here cannot be told from what is `around`.
 * Widens `changed` to any prefix that it leaves to the kernel.
 */
/* NOLINTNEXTLINE(misc-no-recursion): no deeper than an address has bits */
static bool add_entries(struct trie_node *node, const struct scope *around, struct prefix *changed)
{
	struct scope scope;

	if (node == NULL || !trie_overlaps(node, changed))
		return true;
	node->neighbor = node->neighbor && edge_hosts_has(&node->prefix);
	scope = enter(*around, node);
	if (add_entries(node->children[0], &scope, changed) &&
	    add_entries(node->children[1], &scope, changed) &&
	    set_entry(node, scope.next_hop, around))
		return true;
	if (node->crowded)
		return false;
	crowd(node);
	if (node->prefix.length < changed->length)
		*changed = node->prefix;
	return add_entries(node, around, changed);
}

/* NOLINTNEXTLINE(misc-no-recursion): no deeper than an address has bits */
static void remove_needless_entries(struct trie_node *node, uint32_t around,
				    const struct prefix *changed)
{
	if (node == NULL || !trie_overlaps(node, changed))
		return;
	if (node->next_hop != FIB_NONE && same_fate(node->next_hop, around))
		remove_entry(node);
	if (node->next_hop != FIB_NONE)
		around = node->next_hop;
	remove_needless_entries(node->children[0], around, changed);
	remove_needless_entries(node->children[1], around, changed);
}

/* NOLINTNEXTLINE(misc-no-recursion): no deeper than an address has bits */
static void update_kernel(const struct trie_node *node, bool mesh_around,
			  const struct prefix *changed)
{
	bool into_mesh;

	if (node == NULL || !trie_overlaps(node, changed))
		return;
	into_mesh = own_routes_lead_into_mesh(node, mesh_around);
	/* Narrow ones first here too, so that no packet for our own prefix slips out meanwhile. */
	update_kernel(node->children[0], into_mesh, changed);
	update_kernel(node->children[1], into_mesh, changed);
	if (node->prefix.length >= changed->length)
		own_routes_update(node, mesh_around);
}

void merge_prefix(const struct prefix *prefix)
{
	const bool v4 = prefix->family == 4;
	struct trie_node *root = rib_root(RT_TABLE_MAIN, v4);
	struct prefix changed = *prefix;

	families[v4].unsound &= prefix->length > 0;
	families[v4].unsound |= !add_entries(root, &(struct scope){.iface = IFACE_COUNT}, &changed);
	remove_needless_entries(root, FIB_NONE, &changed);
	update_kernel(root, false, prefix);
	trie_prune(root, &changed);
}

void merge_all(void)
{
	merge_prefix(&(struct prefix){.family = 4});
	merge_prefix(&(struct prefix){.family = 6});
}

static void copy_entry(struct trie_node *node, void *unused)
{
	(void)unused;
	if (node->next_hop != FIB_NONE)
		xdp_route_set(&node->prefix, node->next_hop);
}

void merge_follow_xdp(void)
{
	static bool is_filled;

	if (is_filled || !xdp_has_routes())
		return;
	is_filled = true;
	for (int v4 = 0; v4 <= 1; v4++)
		trie_walk(rib_root(RT_TABLE_MAIN, v4), copy_entry, NULL);
}

static void uncrowd(struct trie_node *node, void *unused)
{
	(void)unused;
	node->crowded = false;
}

void merge_retry(void)
{
	for (int v4 = 0; v4 <= 1; v4++) {
		struct family *family = &families[v4];

		if (family->routes_when_crowded == 0 ||
		    (rib_count() > family->routes_when_crowded * 3 / 4 &&
		     clock_now_us() < family->retry_us))
			continue;
		family->routes_when_crowded = 0;
		trie_walk(rib_root(RT_TABLE_MAIN, v4), uncrowd, NULL);
		merge_prefix(&(struct prefix){.family = v4 ? 4 : 6});
	}
}

bool merge_is_sound(bool v4)
{
	return !families[v4].unsound;
}

/*
 * Any change leads to one whole pass: read the kernel's tables, work out what should be installed,
 * and change what differs. No notification can then be missed or applied out of order.
 */
#include "dataplane/kernel/routes.h"

#include "common/base/service.h"
#include "common/base/table.h"
#include "dataplane/base/control.h"
#include "dataplane/ip/fib.h"
#include "dataplane/kernel/braid0.h"
#include "dataplane/kernel/edge_hosts.h"
#include "dataplane/port/xdp.h"

#define PASS_MIN_GAP_US (10 * MSEC)
#define PASS_MAX_GAP_US (10 * SEC)

struct entry {
	struct prefix prefix;
	uint32_t target;    /* from the control plane */
	uint32_t installed; /* in the FIB */

	/* From the present pass */
	bool in_kernel;
	struct kernel_route kernel;
	bool has_our_route;
	struct prefix our_source;
	uint32_t host;
};

static struct table entries = {.limit = FIB_ROUTES_MAX,
			       .key_size = sizeof(struct prefix),
			       .record_size = sizeof(struct entry)};
static uint16_t self_id;
static unsigned int tun_ifindex;
static bool stale = true;
static int64_t next_pass_us, last_pass_us;

static struct entry *entry_for(const struct prefix *prefix)
{
	struct entry *entry = table_get(&entries, prefix);

	if (entry == NULL)
		main_drop(DROP_route_table_full);
	return entry;
}

static bool leads_into_mesh(const struct entry *entry)
{
	return entry->target != TARGET_NONE && entry->target != self_id;
}

static void see_route(const struct kernel_route *route)
{
	struct entry *entry;

	/* An operator's route into braid0 only agrees with the mesh, and another node's is not
	 * ours. */
	if (route->ours != (route->ifindex == tun_ifindex))
		return;
	entry = entry_for(&route->prefix);
	if (entry == NULL)
		return;
	if (route->ours) {
		entry->has_our_route = true;
		entry->our_source = route->source;
	} else if (!entry->in_kernel || route->local ||
		   (!entry->kernel.local && route->metric < entry->kernel.metric)) {
		entry->in_kernel = true;
		entry->kernel = *route;
	}
}

/* The longest prefix around `address` that passes the test. */
static const struct entry *longest_match(const struct prefix *address,
					 bool (*test)(const struct entry *))
{
	for (int length = address->length; length >= 0; length--) {
		struct prefix wider = prefix_make(address->family, address->address, length);
		const struct entry *entry = table_find(&entries, &wider);

		if (entry != NULL && test(entry))
			return entry;
	}
	return NULL;
}

static bool is_route(const struct entry *entry)
{
	return entry->in_kernel || leads_into_mesh(entry);
}

static bool is_own_network(const struct entry *entry)
{
	return entry->target == self_id && entry->prefix.length > 0;
}

/* A host gets a route of its own only if the kernel would send straight to it too. */
static void see_neighbor(const struct kernel_neighbor *neighbor)
{
	uint32_t host = edge_hosts_add(neighbor);
	const struct entry *route =
		host != FIB_NONE ? longest_match(&neighbor->address, is_route) : NULL;
	struct entry *entry;

	if (route == NULL || !route->in_kernel || route->kernel.ifindex != neighbor->ifindex ||
	    route->kernel.gateway.family != 0 ||
	    (neighbor->address.family == 6 && neighbor->address.address[0] == 0xfe))
		return;
	entry = entry_for(&neighbor->address);
	if (entry != NULL)
		entry->host = host;
}

/* Such addresses never leave their link, even under a default route. */
static void keep_out_of_mesh(void)
{
	static const char *const scoped[] = {"127.0.0.0/8", "169.254.0.0/16", "fe80::/10",
					     "ff00::/8"};

	for (size_t i = 0; i < ARRAY_SIZE(scoped); i++) {
		struct kernel_route route = {0};

		prefix_parse(&route.prefix, scoped[i]);
		see_route(&route);
	}
}

static uint32_t next_hop_of(const struct entry *entry)
{
	uint32_t via = FIB_NONE;

	if (entry->host != FIB_NONE)
		return entry->host;
	if (!entry->in_kernel)
		return leads_into_mesh(entry) ? FIB_MESH | entry->target : FIB_NONE;
	if (entry->kernel.gateway.family != 0)
		via = edge_hosts_find(entry->kernel.ifindex, &entry->kernel.gateway);
	return via != FIB_NONE ? via : FIB_KERNEL;
}

static void update_fast_path(struct entry *entry)
{
	uint32_t wanted = next_hop_of(entry);

	if (wanted == entry->installed)
		return;
	if (wanted == FIB_NONE) {
		xdp_route_remove(&entry->prefix);
		fib_set(&entry->prefix, FIB_NONE);
	} else if (!fib_set(&entry->prefix, wanted)) {
		main_drop(DROP_route_table_full);
		return;
	} else if (!xdp_route_set(&entry->prefix, FIB_KIND(wanted) == FIB_MESH)) {
		main_drop(DROP_route_table_full);
	}
	entry->installed = wanted;
}

static void update_kernel(const struct entry *entry, const struct prefix *source)
{
	if (!leads_into_mesh(entry)) {
		if (entry->has_our_route)
			netlink_remove_route(&entry->prefix, tun_ifindex);
	} else if (!entry->has_our_route ||
		   memcmp(&entry->our_source, source, sizeof(*source)) != 0) {
		if (!netlink_add_route(&entry->prefix, tun_ifindex, source))
			netlink_add_route(&entry->prefix, tun_ifindex, &(struct prefix){0});
	}
}

/* The node's own packets need a source address that the rest of the mesh can answer. */
static struct prefix source_address(uint8_t family)
{
	const struct entry *entry;

	TABLE_FOREACH(entry, &entries)
		if (entry->prefix.family == family && entry->in_kernel && entry->kernel.local &&
		    entry->prefix.length == 8 * address_size(family) &&
		    longest_match(&entry->prefix, is_own_network) != NULL)
			return entry->prefix;
	return (struct prefix){0};
}

static bool pass(void)
{
	struct prefix source_v4, source_v6;
	struct entry *entry;

	tun_ifindex = braid0_ifindex();
	TABLE_FOREACH(entry, &entries)
		*entry = (struct entry){.prefix = entry->prefix,
					.target = entry->target,
					.installed = entry->installed};
	edge_hosts_begin();
	if (tun_ifindex != 0)
		keep_out_of_mesh();
	if (!netlink_dump(&(struct netlink_visitor){see_route, see_neighbor}))
		return false;
	source_v4 = source_address(4);
	source_v6 = source_address(6);
	/* Narrow prefixes first, so that a wide mesh prefix never takes the kernel's traffic. */
	TABLE_FOREACH_REVERSE(entry, &entries) {
		update_fast_path(entry);
		update_kernel(entry, entry->prefix.family == 4 ? &source_v4 : &source_v6);
		if (entry->installed == FIB_NONE && entry->target == TARGET_NONE)
			table_remove(&entries, entry);
	}
	edge_hosts_end();
	return true;
}

void routes_init(uint16_t self)
{
	self_id = self;
}

void routes_set_mesh(const struct prefix *prefix, uint32_t target)
{
	struct entry *entry = entry_for(prefix);

	if (entry == NULL || entry->target == target)
		return;
	entry->target = target;
	stale = true;
}

void routes_invalidate(void)
{
	stale = true;
}

int64_t routes_run(int64_t now_us)
{
	/* Passes go on without a change, to have the kernel check the hosts that are in use. */
	stale |= now_us - last_pass_us > PASS_MAX_GAP_US;
	if (stale && now_us >= next_pass_us) {
		stale = !pass();
		last_pass_us = clock_now_us();
		/* However large the tables, passes take a fraction of this thread's time. */
		next_pass_us =
			last_pass_us + CLAMP(4 * (last_pass_us - now_us), PASS_MIN_GAP_US, SEC);
	}
	return stale ? next_pass_us : NEVER;
}

void routes_dump(void)
{
	const struct entry *entry;
	struct msg msg;

	TABLE_FOREACH(entry, &entries) {
		msg.prefix = (struct msg_prefix){entry->prefix, entry->target};
		if (entry->target != TARGET_NONE)
			control_send_state(msg_seal(&msg, MSG_PREFIX));
	}
}

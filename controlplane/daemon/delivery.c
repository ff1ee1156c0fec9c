#include "controlplane/daemon/delivery.h"

#include "common/base/interface.h"
#include "common/base/table.h"

#include <linux/rtnetlink.h>
#include <net/if.h>

/* A cable that is being plugged in makes and breaks contact. */
#define RETURN_HOLD_US (2 * SEC)

/* How a route bears on a prefix. Only the closest kind that there is counts. */
enum fit {
	FIT_NONE,
	FIT_DEFAULT,
	FIT_WIDER,
	FIT_NARROWER,
	FIT_EQUAL,
};

struct delivery {
	struct prefix prefix;
	enum fit fit; /* by the present dump */
	bool works;
	bool had_own_route; /* the default route cannot stand in for that */
	bool lost;
	int64_t returns_us;
};

static struct table deliveries;
static bool has_length[2][129]; /* for IPv6 and IPv4 */
static int64_t return_due_us;

bool delivery_start(const struct config *config)
{
	struct table before = deliveries;

	deliveries = TABLE_OF(struct delivery, prefix, ANNOUNCE_MAX);
	memset(has_length, 0, sizeof(has_length));
	for (const struct announce_config *announce = config->announce;
	     announce < config->announce + config->announce_count; announce++) {
		const struct delivery *old = table_find(&before, &announce->prefix);

		if (announce->check != NULL)
			continue;
		*(struct delivery *)table_get(&deliveries, &announce->prefix) =
			old != NULL ? *old
				    : (struct delivery){announce->prefix, .returns_us = NEVER};
		has_length[announce->prefix.family == 4][announce->prefix.length] = true;
	}
	table_clear(&before);
	return deliveries.count > 0;
}

bool delivery_is_lost(const struct prefix *prefix)
{
	const struct delivery *delivery = table_find(&deliveries, prefix);

	return delivery != NULL && delivery->lost;
}

static void note_fit(struct delivery *delivery, enum fit fit, bool works)
{
	if (fit < delivery->fit)
		return;
	delivery->works = works || (fit == delivery->fit && delivery->works);
	delivery->fit = fit;
}

/* A gateway with a full table has no default route. Any that leads beyond its own networks will do.
 */
static bool take_as_uplink(const struct kernel_route *route, bool dumped)
{
	static const struct prefix link_local = {
		.family = 6, .length = 10, .address = {0xfe, 0x80}};
	const struct prefix *to = &route->prefix;
	struct delivery *all = table_find(&deliveries, &(struct prefix){to->family});

	if (all == NULL || all->had_own_route || route->type == RTN_LOCAL ||
	    prefix_covers(&link_local, to))
		return false;
	if (dumped)
		note_fit(all, FIT_DEFAULT, route->works);
	return all->lost;
}

bool delivery_take(const struct kernel_route *route, bool dumped)
{
	const bool is_local = route->type == RTN_LOCAL;
	const struct prefix *to = &route->prefix;
	bool bears = false;

	if (!is_local && route->type != RTN_UNICAST)
		return false;
	/* Every route lies inside a default route, and the node's own address inside its LAN. */
	for (int length = to->length; length >= (is_local ? to->length : MIN(to->length, 1));
	     length--) {
		struct delivery *around = NULL;

		if (has_length[to->family == 4][length]) {
			const struct prefix wider = prefix_make(to->family, to->address, length);

			around = table_find(&deliveries, &wider);
		}
		if (around != NULL && dumped)
			note_fit(around, length == to->length ? FIT_EQUAL : FIT_NARROWER,
				 route->works);
		bears |= around != NULL;
	}
	for (uint32_t at = table_after(&deliveries, to); at < deliveries.count; at++) {
		struct delivery *inside = deliveries.records[at];

		if (!prefix_covers(to, &inside->prefix))
			break;
		if (dumped)
			note_fit(inside, to->length > 0 ? FIT_WIDER : FIT_DEFAULT, route->works);
		bears = true;
	}
	return bears || take_as_uplink(route, dumped);
}

static void set_lost(struct delivery *delivery, bool lost, bool *changed)
{
	char text[PREFIX_TEXT_SIZE];

	delivery->returns_us = NEVER;
	if (lost == delivery->lost)
		return;
	delivery->lost = lost;
	*changed = true;
	log_at(PART_check, lost ? LEVEL_WARNING : LEVEL_INFO,
	       lost ? "the kernel has no working route to %s, so it is withdrawn, except as a last "
		      "resort"
		    : "the kernel has a working route to %s again, so it is announced",
	       prefix_format(&delivery->prefix, text));
}

/* Whether an Ethernet interface that is no mesh port has no carrier. */
static bool has_idle_uplink(const struct route_interfaces *interfaces)
{
	struct if_nameindex *all = if_nameindex();
	bool found = false;

	for (const struct if_nameindex *each = all; each != NULL && each->if_index != 0; each++) {
		struct interface interface;
		bool is_mesh = false;

		for (size_t i = 0; i < ARRAY_SIZE(interfaces->mesh_ports); i++)
			is_mesh |= interfaces->mesh_ports[i] == each->if_index;
		found |= !is_mesh && interface_query(each->if_name, &interface) &&
			 interface.ethernet && !interface.carrier;
	}
	if (all != NULL)
		if_freenameindex(all);
	return found;
}

/*
 * A prefix that has never had a route of its own may be served by NAT, or from beyond an uplink.
 * But many boxes give a port its address only once it has a carrier.
 */
static bool can_deliver(const struct delivery *delivery, const struct route_interfaces *interfaces)
{
	if (delivery->fit > FIT_DEFAULT)
		return delivery->works;
	if (delivery->had_own_route || (delivery->prefix.length > 0 && is_dead_edge(interfaces, 0)))
		return false;
	if (delivery->fit == FIT_NONE)
		return delivery->prefix.length > 0 || !has_idle_uplink(interfaces);
	return delivery->works;
}

void delivery_begin_dump(void)
{
	struct delivery *delivery;

	TABLE_FOREACH(delivery, &deliveries)
		delivery->fit = FIT_NONE;
}

void delivery_end_dump(int64_t now_us, const struct route_interfaces *interfaces, bool *changed)
{
	struct delivery *delivery;

	TABLE_FOREACH(delivery, &deliveries) {
		delivery->had_own_route |= delivery->fit > FIT_DEFAULT;
		if (!can_deliver(delivery, interfaces))
			set_lost(delivery, true, changed);
		else if (delivery->lost)
			delivery->returns_us = MIN(delivery->returns_us, now_us + RETURN_HOLD_US);
		return_due_us = MIN(return_due_us, delivery->returns_us);
	}
}

int64_t delivery_run(int64_t now_us, bool *changed)
{
	struct delivery *delivery;

	if (now_us < return_due_us)
		return return_due_us;
	return_due_us = NEVER;
	TABLE_FOREACH(delivery, &deliveries) {
		if (now_us >= delivery->returns_us)
			set_lost(delivery, false, changed);
		return_due_us = MIN(return_due_us, delivery->returns_us);
	}
	return return_due_us;
}

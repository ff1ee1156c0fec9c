#include "controlplane/daemon/delivery.h"

#include "common/base/interface.h"
#include "common/base/table.h"
#include "common/ipc/own_routes.h"

#include <errno.h>
#include <libmnl/libmnl.h>
#include <linux/rtnetlink.h>

/* The kernel tells of a link before it has changed the routes, and of the routes one by one. */
#define SETTLE_US (50 * MSEC)

/* A cable that is being plugged in makes and breaks contact. */
#define RETURN_HOLD_US (2 * SEC)

#define READS_PER_TURN 16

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

struct kernel_route {
	struct prefix prefix;
	bool is_local, works;
};

static struct table deliveries;
static bool has_length[2][129];        /* for IPv6 and IPv4 */
static uint32_t dead_edges[PORTS_MAX]; /* by interface, since a twin keeps its carrier */
static uint32_t mesh_ports[PORTS_MAX];
static struct mnl_socket *netlink;
static int64_t dump_due_us, dump_began_us = NEVER, not_before_us, return_due_us;
static bool dump_is_whole; /* it began under this configuration */

void delivery_start(const struct config *config)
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
	dump_due_us = 0;
	dump_is_whole = false;
}

bool delivery_is_lost(const struct prefix *prefix)
{
	const struct delivery *delivery = table_find(&deliveries, prefix);

	return delivery != NULL && delivery->lost;
}

int delivery_fd(void)
{
	return netlink != NULL ? mnl_socket_get_fd(netlink) : -1;
}

/* For 0, whether any is. */
static bool is_dead_edge(uint32_t ifindex)
{
	for (size_t i = 0; i < ARRAY_SIZE(dead_edges); i++)
		if (dead_edges[i] != 0 && (ifindex == 0 || ifindex == dead_edges[i]))
			return true;
	return false;
}

/* False if it is no route by which the kernel delivers packets. */
static bool read_route(const struct nlmsghdr *message, struct kernel_route *route)
{
	const struct rtmsg *head = mnl_nlmsg_get_payload(message);
	const uint8_t family = head->rtm_family == AF_INET ? 4 : 6;
	const struct nlattr *attribute;

	*route = (struct kernel_route){{family},
				       head->rtm_type == RTN_LOCAL,
				       !(head->rtm_flags & (RTNH_F_LINKDOWN | RTNH_F_DEAD))};
	if ((head->rtm_family != AF_INET && head->rtm_family != AF_INET6) ||
	    head->rtm_protocol == PROTOCOL_BRAID || (head->rtm_flags & RTM_F_CLONED))
		return false;
	mnl_attr_for_each(attribute, message, sizeof(*head)) {
		if (mnl_attr_get_type(attribute) == RTA_DST)
			route->prefix = prefix_make(family, mnl_attr_get_payload(attribute),
						    head->rtm_dst_len);
		if (mnl_attr_get_type(attribute) == RTA_OIF)
			route->works &= !is_dead_edge(mnl_attr_get_u32(attribute));
	}
	route->works |= route->is_local;
	return route->is_local || head->rtm_type == RTN_UNICAST;
}

static void schedule_dump(int64_t now_us)
{
	dump_due_us = MIN(dump_due_us, now_us + SETTLE_US);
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

	if (all == NULL || all->had_own_route || route->is_local || prefix_covers(&link_local, to))
		return false;
	if (dumped)
		note_fit(all, FIT_DEFAULT, route->works);
	return all->lost;
}

/* Returns whether the route bears on any prefix. Only one from a dump is noted. */
static bool take_route(const struct kernel_route *route, bool dumped)
{
	const struct prefix *to = &route->prefix;
	bool bears = false;

	/* Every route lies inside a default route, and the node's own address inside its LAN. */
	for (int length = to->length; length >= (route->is_local ? to->length : MIN(to->length, 1));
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
static bool has_idle_uplink(void)
{
	struct if_nameindex *all = if_nameindex();
	bool found = false;

	for (const struct if_nameindex *each = all; each != NULL && each->if_index != 0; each++) {
		struct interface interface;
		bool is_mesh = false;

		for (size_t i = 0; i < ARRAY_SIZE(mesh_ports); i++)
			is_mesh |= mesh_ports[i] == each->if_index;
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
static bool can_deliver(const struct delivery *delivery)
{
	if (delivery->fit > FIT_DEFAULT)
		return delivery->works;
	if (delivery->had_own_route || (delivery->prefix.length > 0 && is_dead_edge(0)))
		return false;
	if (delivery->fit == FIT_NONE)
		return delivery->prefix.length > 0 || !has_idle_uplink();
	return delivery->works;
}

static void end_dump(int64_t now_us, bool *changed)
{
	struct delivery *delivery;

	/* However large the kernel's tables, dumps take at most a quarter of the time. */
	not_before_us = now_us + 3 * (now_us - dump_began_us);
	dump_began_us = NEVER;
	TABLE_FOREACH(delivery, &deliveries) {
		delivery->had_own_route |= delivery->fit > FIT_DEFAULT;
		if (!can_deliver(delivery))
			set_lost(delivery, true, changed);
		else if (delivery->lost)
			delivery->returns_us = MIN(delivery->returns_us, now_us + RETURN_HOLD_US);
		return_due_us = MIN(return_due_us, delivery->returns_us);
	}
}

static void take(const struct nlmsghdr *message, int64_t now_us, bool *changed)
{
	const bool dumped = message->nlmsg_pid == mnl_socket_get_portid(netlink);
	const bool is_route =
		message->nlmsg_type == RTM_NEWROUTE || message->nlmsg_type == RTM_DELROUTE;
	struct kernel_route route;

	if (message->nlmsg_type == NLMSG_DONE && dump_is_whole) {
		end_dump(now_us, changed);
	} else if (message->nlmsg_type == NLMSG_DONE || message->nlmsg_type == NLMSG_ERROR) {
		dump_began_us = NEVER;
		schedule_dump(now_us);
	} else if (!is_route ||
		   (read_route(message, &route) && take_route(&route, dumped) && !dumped)) {
		schedule_dump(now_us);
	}
}

static void read_messages(int64_t now_us, bool *changed)
{
	_Alignas(struct nlmsghdr) char buffer[32768];

	for (int i = 0; i < READS_PER_TURN; i++) {
		int size = (int)mnl_socket_recvfrom(netlink, buffer, sizeof(buffer));

		if (size < 0 && errno == EAGAIN)
			return;
		if (size < 0)
			schedule_dump(now_us);
		for (const struct nlmsghdr *message = (const void *)buffer;
		     mnl_nlmsg_ok(message, size); message = mnl_nlmsg_next(message, &size))
			take(message, now_us, changed);
	}
}

static bool open_netlink(void)
{
	netlink = mnl_socket_open2(NETLINK_ROUTE, SOCK_NONBLOCK | SOCK_CLOEXEC);
	if (netlink == NULL)
		return false;
	mnl_socket_bind(netlink,
			RTMGRP_LINK | RTMGRP_IPV4_IFADDR | RTMGRP_IPV4_ROUTE | RTMGRP_IPV6_ROUTE,
			MNL_SOCKET_AUTOPID);
	return true;
}

static void begin_dump(int64_t now_us)
{
	const struct {
		struct nlmsghdr header;
		struct rtmsg head;
	} request = {{sizeof(request), RTM_GETROUTE, NLM_F_REQUEST | NLM_F_DUMP}};
	struct delivery *delivery;

	dump_due_us = now_us + SEC;
	if ((netlink == NULL && !open_netlink()) ||
	    mnl_socket_sendto(netlink, &request, sizeof(request)) < 0)
		return;
	dump_due_us = NEVER;
	dump_began_us = now_us;
	dump_is_whole = true;
	TABLE_FOREACH(delivery, &deliveries)
		delivery->fit = FIT_NONE;
}

static void follow_ports(int64_t now_us, const struct msg_port *ports, unsigned int count)
{
	for (unsigned int i = 0; i < count; i++) {
		const uint32_t mesh = ports[i].is_mesh ? ports[i].ifindex : 0;
		const uint32_t dead = ports[i].is_mesh || ports[i].up ? 0 : ports[i].ifindex ?: UINT32_MAX;

		if (dead != dead_edges[i] || mesh != mesh_ports[i])
			schedule_dump(now_us);
		dead_edges[i] = dead;
		mesh_ports[i] = mesh;
	}
}

static void end_holds(int64_t now_us, bool *changed)
{
	struct delivery *delivery;

	return_due_us = NEVER;
	TABLE_FOREACH(delivery, &deliveries) {
		if (now_us >= delivery->returns_us)
			set_lost(delivery, false, changed);
		return_due_us = MIN(return_due_us, delivery->returns_us);
	}
}

static int64_t next_dump_us(void)
{
	return dump_began_us != NEVER || deliveries.count == 0 ? NEVER
							       : MAX(dump_due_us, not_before_us);
}

int64_t delivery_run(int64_t now_us, bool readable, const struct msg_port *ports,
		     unsigned int port_count, bool *changed)
{
	follow_ports(now_us, ports, port_count);
	if (readable)
		read_messages(now_us, changed);
	if (now_us >= next_dump_us())
		begin_dump(now_us);
	if (now_us >= return_due_us)
		end_holds(now_us, changed);
	return MIN(next_dump_us(), return_due_us);
}

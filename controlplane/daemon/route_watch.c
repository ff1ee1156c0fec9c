#include "controlplane/daemon/route_watch.h"

#include "common/kernel/netlink.h"
#include "controlplane/daemon/delivery.h"
#include "controlplane/daemon/redistribute.h"

#include <errno.h>
#include <net/if.h>

/* The kernel tells of a link before it has changed the routes, and of the routes one by one. */
#define SETTLE_US (50 * MSEC)

#define MESSAGES_READ_PER_TURN 4096

static struct mnl_socket *netlink;
static struct route_interfaces interfaces;
static int64_t dump_due_us, dump_began_us = NEVER, not_before_us;
static int64_t news_due_us = NEVER;
static bool is_wanted;
static bool dump_is_whole;      /* it began under this configuration */
static bool dump_may_lack_ipv6; /* it finds its place by counting, so a change can hide a route */
static bool is_overrun;         /* until the socket is empty, it loses more without saying so */

void route_watch_start(const struct config *config)
{
	is_wanted = delivery_start(config) || config->redistribute.count > 0;
	redistribute_start(&config->redistribute);
	dump_due_us = 0;
	dump_is_whole = false;
}

int route_watch_fd(void)
{
	return netlink != NULL ? mnl_socket_get_fd(netlink) : -1;
}

static void schedule_dump(int64_t now_us)
{
	dump_due_us = MIN(dump_due_us, now_us + SETTLE_US);
}

static void end_dump(int64_t now_us, bool *changed)
{
	/* However large the kernel's tables, dumps take at most a quarter of the time. */
	not_before_us = now_us + 3 * (now_us - dump_began_us);
	dump_began_us = NEVER;
	delivery_end_dump(now_us, &interfaces, changed);
	if (!redistribute_end_dump(dump_may_lack_ipv6 || is_overrun))
		schedule_dump(now_us);
}

static void take_route(const struct nlmsghdr *message, int64_t now_us)
{
	const bool dumped = message->nlmsg_pid == mnl_socket_get_portid(netlink);
	const struct rtmsg *head = mnl_nlmsg_get_payload(message);
	const enum route_news news = dumped                                 ? ROUTE_DUMPED
				     : message->nlmsg_type == RTM_DELROUTE  ? ROUTE_REMOVED
				     : message->nlmsg_flags & NLM_F_REPLACE ? ROUTE_REPLACED
									    : ROUTE_ADDED;
	struct kernel_route route;

	dump_may_lack_ipv6 |= !dumped && head->rtm_family == AF_INET6;
	if (!kernel_route_read(&route, message, &interfaces))
		return;
	if (delivery_take(&route, dumped) && !dumped)
		schedule_dump(now_us);
	if (!redistribute_take(&route, news))
		schedule_dump(now_us);
}

static void take(const struct nlmsghdr *message, int64_t now_us, bool *changed)
{
	if (message->nlmsg_type == RTM_NEWROUTE || message->nlmsg_type == RTM_DELROUTE) {
		take_route(message, now_us);
	} else if (message->nlmsg_type == NLMSG_DONE && dump_is_whole) {
		end_dump(now_us, changed);
	} else if (message->nlmsg_type == NLMSG_DONE || message->nlmsg_type == NLMSG_ERROR) {
		dump_began_us = NEVER;
		schedule_dump(now_us);
	} else {
		/* Routes go without a notification when their link, address or nexthop does. */
		interfaces.braid0 = if_nametoindex("braid0");
		schedule_dump(now_us);
	}
}

static void read_messages(int64_t now_us, bool *changed)
{
	_Alignas(struct nlmsghdr) char buffer[32768];

	for (int count = 0; count < MESSAGES_READ_PER_TURN; count++) {
		int size = (int)mnl_socket_recvfrom(netlink, buffer, sizeof(buffer));

		if (size < 0 && errno == EAGAIN) {
			if (is_overrun)
				schedule_dump(now_us);
			is_overrun = false;
			return;
		}
		if (size < 0) {
			is_overrun = dump_may_lack_ipv6 = true;
			interfaces.braid0 = if_nametoindex("braid0");
			schedule_dump(now_us);
		}
		for (const struct nlmsghdr *message = (const void *)buffer;
		     mnl_nlmsg_ok(message, size); message = mnl_nlmsg_next(message, &size), count++)
			take(message, now_us, changed);
	}
}

static bool open_netlink(void)
{
	netlink = mnl_socket_open2(NETLINK_ROUTE, SOCK_NONBLOCK | SOCK_CLOEXEC);
	if (netlink == NULL)
		return false;
	mnl_socket_bind(netlink,
			RTMGRP_LINK | RTMGRP_IPV4_IFADDR | RTMGRP_IPV4_ROUTE | RTMGRP_IPV6_ROUTE |
				NETLINK_GROUP(RTNLGRP_NEXTHOP),
			MNL_SOCKET_AUTOPID);
	return true;
}

static void begin_dump(int64_t now_us)
{
	const struct {
		struct nlmsghdr header;
		struct rtmsg head;
	} request = {{sizeof(request), RTM_GETROUTE, NLM_F_REQUEST | NLM_F_DUMP}};

	dump_due_us = now_us + SEC;
	if ((netlink == NULL && !open_netlink()) ||
	    mnl_socket_sendto(netlink, &request, sizeof(request)) < 0)
		return;
	dump_due_us = NEVER;
	dump_began_us = now_us;
	dump_is_whole = true;
	dump_may_lack_ipv6 = false;
	interfaces.braid0 = if_nametoindex("braid0");
	delivery_begin_dump();
	redistribute_begin_dump();
}

static void follow_ports(int64_t now_us, const struct msg_port *ports, unsigned int count)
{
	for (unsigned int i = 0; i < count; i++) {
		const uint32_t mesh = ports[i].is_mesh ? ports[i].ifindex : 0;
		const bool is_edge = !ports[i].is_mesh && ports[i].name[0] != '\0';
		const uint32_t dead = !is_edge || ports[i].up ? 0 : ports[i].ifindex ?: UINT32_MAX;

		if (dead != interfaces.dead_edges[i] || mesh != interfaces.mesh_ports[i])
			schedule_dump(now_us);
		interfaces.dead_edges[i] = dead;
		interfaces.mesh_ports[i] = mesh;
	}
}

static int64_t next_dump_us(void)
{
	return dump_began_us != NEVER || !is_wanted ? NEVER : MAX(dump_due_us, not_before_us);
}

int64_t route_watch_run(int64_t now_us, bool readable, const struct msg_port *ports,
			unsigned int port_count, bool *changed)
{
	int64_t due_us;

	follow_ports(now_us, ports, port_count);
	if (readable || is_overrun)
		read_messages(now_us, changed);
	if (now_us >= next_dump_us())
		begin_dump(now_us);
	if (redistribute_has_news())
		news_due_us = MIN(news_due_us, now_us + SETTLE_US);
	if (now_us >= news_due_us) {
		news_due_us = NEVER;
		*changed = true;
	}
	due_us = delivery_run(now_us, changed);
	return is_overrun ? now_us : MIN(due_us, MIN(next_dump_us(), news_due_us));
}

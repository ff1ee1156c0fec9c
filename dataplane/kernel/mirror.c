#include "dataplane/kernel/mirror.h"

#include "common/base/service.h"
#include "common/kernel/martians.h"
#include "dataplane/ip/screen.h"
#include "dataplane/kernel/detours.h"
#include "dataplane/kernel/edge_hosts.h"
#include "dataplane/kernel/exceptions.h"
#include "dataplane/kernel/mailbox.h"
#include "dataplane/kernel/merge.h"
#include "dataplane/kernel/next_hops.h"
#include "dataplane/kernel/own_routes.h"

#include <linux/if.h>
#include <linux/xfrm.h>
#include <pthread.h>

/* Some settings change without a notification. */
#define MIRROR_TICK_US SEC

#define ROUTES_BETWEEN_TURNS 1024

#define ROUTE_GROUPS                                                             \
	(NETLINK_GROUP(RTNLGRP_IPV4_ROUTE) | NETLINK_GROUP(RTNLGRP_IPV6_ROUTE) | \
	 NETLINK_GROUP(RTNLGRP_NEXTHOP) | NETLINK_GROUP(RTNLGRP_LINK) |          \
	 NETLINK_GROUP(RTNLGRP_IPV4_IFADDR))
#define OTHER_GROUPS                                                              \
	(NETLINK_GROUP(RTNLGRP_NEIGH) | NETLINK_GROUP(RTNLGRP_IPV4_RULE) |        \
	 NETLINK_GROUP(RTNLGRP_IPV6_RULE) | NETLINK_GROUP(RTNLGRP_IPV4_NETCONF) | \
	 NETLINK_GROUP(RTNLGRP_IPV6_NETCONF) | NETLINK_GROUP(RTNLGRP_LINK))

static pthread_t thread;
static struct mailbox mailbox;
static struct mnl_socket *requests, *route_news, *other_news, *xfrm_requests, *xfrm_news;
static struct mnl_socket *route_dumps, *neighbor_dumps; /* requests go on during a dump */

/* Work that is done once for any number of causes. */
static struct task {
	int64_t due_us, not_before_us;
} route_dump, neighbor_dump, exception_search, settings_check, next_hop_search, tick;

static struct fast_path exceptions[2];
static bool synchronized, sources_stale, dump_may_have_gaps;
static int64_t route_dump_us;

static void schedule(struct task *task)
{
	task->due_us = MIN(task->due_us, task->not_before_us);
}

static void run_if_due(struct task *task, void (*work)(void))
{
	const int64_t began_us = clock_now_us();

	if (began_us < task->due_us)
		return;
	task->due_us = NEVER;
	work();
	/* However large the kernel's tables, a task takes at most a quarter of the time. */
	task->not_before_us = clock_now_us() + 3 * (clock_now_us() - began_us);
	task->due_us = MAX(task->due_us, task->not_before_us);
}

static void follow_change(const struct prefix *prefix)
{
	merge_prefix(prefix);
	if (next_hops_may_depend_on(prefix))
		schedule(&next_hop_search);
}

static void read_mailbox(void)
{
	const struct msg_prefix *update;

	mailbox_take(&mailbox);
	switch (ifaces_set(mailbox.ifaces)) {
	case IFACES_REPLACED:
		merge_follow_xdp();
		schedule(&neighbor_dump);
		schedule(&exception_search);
		break;
	case IFACES_CHANGED:
		schedule(&settings_check);
		break;
	case IFACES_UNCHANGED:
		break;
	}
	TABLE_FOREACH(update, &mailbox.prefixes) {
		struct trie_node *node = rib_node(&update->prefix);

		sources_stale |= is_own(node->target) || is_own(update->target);
		node->target = update->target;
		node->kind = update->kind;
		node->lost = update->lost;
	}
	for (int v4 = 0; v4 <= 1 && sources_stale; v4++)
		own_routes_choose_source(v4);
	sources_stale = false;
	TABLE_FOREACH_REVERSE(update, &mailbox.prefixes)
		follow_change(&update->prefix);
	table_clear(&mailbox.prefixes);
	if (own_routes_fail_closed(mailbox.fails_closed))
		merge_all();
	if (detours_update(&mailbox.checked))
		schedule(&exception_search);
}

static void see_neighbor(const struct nlmsghdr *message, void *unused)
{
	struct prefix address;

	(void)unused;
	if (!edge_hosts_apply(message, &address))
		return;
	rib_node(&address)->neighbor = true;
	merge_prefix(&address);
}

static void dump_neighbors(void)
{
	union request request;

	netlink_begin(&request, RTM_GETNEIGH, NLM_F_DUMP, sizeof(struct ndmsg));
	edge_hosts_begin_dump();
	netlink_ask(neighbor_dumps, &request, see_neighbor, NULL);
	edge_hosts_end_dump();
	merge_all();
}

static void see_other_news(const struct nlmsghdr *message, void *unused)
{
	if (message->nlmsg_type == RTM_NEWNEIGH || message->nlmsg_type == RTM_DELNEIGH)
		see_neighbor(message, unused);
	else if (message->nlmsg_type == RTM_NEWNETCONF)
		schedule(&settings_check);
	else
		schedule(&exception_search); /* a rule, or a link that a rule may name */
}

static void check_settings(void)
{
	struct fast_path paths[2] = {exceptions[false], exceptions[true]};
	bool mesh_opened = false;

	ifaces_describe(requests, paths);
	for (int v4 = 0; v4 <= 1; v4++) {
		mesh_opened |=
			paths[v4].mtu[IFACE_MESH] > 0 && fast_paths[v4]->mtu[IFACE_MESH] == 0;
		if (!synchronized || !rib_is_complete() || !merge_is_sound(v4))
			paths[v4].open = 0;
		screen_set(v4, &paths[v4]);
	}
	/* The kernel refused our routes until now. */
	if (mesh_opened)
		merge_all();
}

static void search_exceptions(void)
{
	memset(exceptions, 0, sizeof(exceptions));
	exceptions_find(requests, xfrm_requests, detours_exist(), exceptions);
	check_settings();
}

static void maintain(void)
{
	edge_hosts_maintain(requests);
	detours_repair();
	merge_retry();
	schedule(&settings_check);
	tick.due_us = clock_now_us() + MIRROR_TICK_US;
}

/* All but the kernel's routes. It goes on while they are dumped. */
static void take_turn(void)
{
	read_mailbox();
	if (netlink_read(other_news, see_other_news, NULL) == NEWS_LOST) {
		schedule(&neighbor_dump);
		schedule(&exception_search);
	}
	if (xfrm_news != NULL && netlink_read(xfrm_news, NULL, NULL) != NEWS_NONE)
		schedule(&exception_search);
	run_if_due(&tick, maintain);
	run_if_due(&neighbor_dump, dump_neighbors);
	run_if_due(&exception_search, search_exceptions);
	run_if_due(&settings_check, check_settings);
	run_if_due(&next_hop_search, next_hops_publish);
}

static void see_dumped_route(const struct nlmsghdr *message, void *count)
{
	rib_apply(message);
	if (++*(size_t *)count % ROUTES_BETWEEN_TURNS == 0)
		take_turn();
}

/* Notifications wait meanwhile. Applied afterwards, they bring each route to its latest state. */
static void dump_routes(void)
{
	const int64_t began_us = clock_now_us();
	union request request;
	size_t count = 0;

	/* This waits for the kernel's lock, and so until the change that caused the dump is
	 * complete. */
	check_settings();
	netlink_begin(&request, RTM_GETROUTE, NLM_F_DUMP, sizeof(struct rtmsg));
	rib_begin_dump();
	if (netlink_ask(route_dumps, &request, see_dumped_route, &count) < 0) {
		route_dump.due_us = clock_now_us() + MIRROR_TICK_US;
		return;
	}
	rib_end_dump();
	merge_all();
	schedule(&next_hop_search);
	synchronized = sources_stale = dump_may_have_gaps = true;
	search_exceptions();
	route_dump_us = clock_now_us() - began_us;
	log_debug(kernel, "read the kernel's %zu routes in %.0f ms", count, route_dump_us / 1e3);
}

static void see_route(const struct nlmsghdr *message)
{
	const struct rib_change change = rib_apply(message);

	if (change.table == RT_TABLE_MAIN || change.table == RT_TABLE_LOCAL)
		follow_change(&change.prefix);
	else if (change.table != 0)
		schedule(&exception_search);
	sources_stale |= change.table == RT_TABLE_LOCAL;
	if (change.ambiguous)
		schedule(&route_dump);
	/* An IPv6 dump finds its place again by counting, so a change during it can hide a route.
	 * The dump is repeated, for at most 2% of the time. */
	if (dump_may_have_gaps && change.prefix.family == 6)
		route_dump.due_us = MIN(route_dump.due_us, clock_now_us() + 50 * route_dump_us);
}

/* Routes go without a notification when their link, source address or nexthop object does. */
static bool removes_routes_silently(const struct nlmsghdr *message)
{
	const struct ifinfomsg *link = mnl_nlmsg_get_payload(message);

	if (message->nlmsg_type == RTM_NEWLINK)
		return (link->ifi_change & IFF_UP) || !(link->ifi_flags & IFF_LOWER_UP);
	return message->nlmsg_type == RTM_DELLINK || message->nlmsg_type == RTM_DELADDR ||
	       message->nlmsg_type == RTM_DELNEXTHOP;
}

static void see_route_news(const struct nlmsghdr *message, void *unused)
{
	(void)unused;
	if (message->nlmsg_type == RTM_NEWROUTE || message->nlmsg_type == RTM_DELROUTE)
		see_route(message);
	else if (removes_routes_silently(message))
		schedule(&route_dump);
}

static int64_t next_due_us(void)
{
	return MIN(
		MIN(MIN(route_dump.due_us, neighbor_dump.due_us), tick.due_us),
		MIN(MIN(exception_search.due_us, settings_check.due_us), next_hop_search.due_us));
}

static void *run(void *unused)
{
	struct pollfd fds[] = {
		{mailbox_fd(), POLLIN},
		{mnl_socket_get_fd(route_news), POLLIN},
		{mnl_socket_get_fd(other_news), POLLIN},
		{xfrm_news != NULL ? mnl_socket_get_fd(xfrm_news) : -1, POLLIN},
	};
	struct prefix martian;

	for (size_t i = 0; martian_prefix(i, &martian); i++)
		rib_node(&martian)->martian = true;
	detours_init(requests);
	while (!mailbox.stop) {
		const enum netlink_news news = netlink_read(route_news, see_route_news, NULL);

		if (news == NEWS_LOST)
			schedule(&route_dump);
		dump_may_have_gaps &= news != NEWS_NONE;
		take_turn();
		run_if_due(&route_dump, dump_routes);
		if (!dump_may_have_gaps && !mailbox.stop)
			service_wait(fds, ARRAY_SIZE(fds), next_due_us());
	}
	detours_update(&(struct msg_checked){0});
	own_routes_clear();
	return unused;
}

int mirror_start(uint16_t self, struct error *error)
{
	xfrm_requests = netlink_open(NETLINK_XFRM, 0);
	xfrm_news = netlink_open(NETLINK_XFRM,
				 NETLINK_GROUP(XFRMNLGRP_POLICY) | NETLINK_GROUP(XFRMNLGRP_EXPIRE));
	requests = netlink_open(NETLINK_ROUTE, 0);
	route_dumps = netlink_open(NETLINK_ROUTE, 0);
	neighbor_dumps = netlink_open(NETLINK_ROUTE, 0);
	route_news = netlink_open(NETLINK_ROUTE, ROUTE_GROUPS);
	other_news = netlink_open(NETLINK_ROUTE, OTHER_GROUPS);
	if (requests == NULL || route_dumps == NULL || neighbor_dumps == NULL ||
	    route_news == NULL || other_news == NULL)
		return error_set(error, "cannot open netlink: %s", strerror(errno));
	own_routes_init(requests, self);
	rib_init(own_metric());
	errno = pthread_create(&thread, NULL, run, NULL);
	if (errno != 0)
		return error_set(error, "cannot start a thread: %s", strerror(errno));
	pthread_setname_np(thread, "braid-mirror");
	return 0;
}

void mirror_stop(void)
{
	if (thread == 0)
		return;
	mailbox_stop();
	pthread_join(thread, NULL);
}

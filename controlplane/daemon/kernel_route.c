#include "controlplane/daemon/kernel_route.h"

#include "common/kernel/netlink.h"
#include "common/kernel/own_routes.h"

bool is_dead_edge(const struct route_interfaces *interfaces, uint32_t ifindex)
{
	for (size_t i = 0; i < ARRAY_SIZE(interfaces->dead_edges); i++)
		if (interfaces->dead_edges[i] != 0 &&
		    (ifindex == 0 || ifindex == interfaces->dead_edges[i]))
			return true;
	return false;
}

static void add_next_hop(struct kernel_route *route, uint32_t ifindex, unsigned int flags,
			 const struct route_interfaces *interfaces)
{
	route->is_plain &= ifindex != 0;
	route->into_mesh |= ifindex != 0 && ifindex == interfaces->braid0;
	route->works |= !(flags & (RTNH_F_LINKDOWN | RTNH_F_DEAD)) &&
			(ifindex == 0 || !is_dead_edge(interfaces, ifindex));
}

bool kernel_route_read(struct kernel_route *route, const struct nlmsghdr *message,
		       const struct route_interfaces *interfaces)
{
	const struct rtmsg *head = mnl_nlmsg_get_payload(message);
	const struct attributes found = netlink_attributes(message, sizeof(*head));

	if (!is_ip_family(head->rtm_family) || (head->rtm_flags & RTM_F_CLONED))
		return false;
	*route = (struct kernel_route){
		.prefix = netlink_prefix(found.of[RTA_DST], head->rtm_family, head->rtm_dst_len),
		.table = netlink_u32(found.of[RTA_TABLE]),
		.metric = netlink_u32(found.of[RTA_PRIORITY]),
		.protocol = head->rtm_protocol,
		.type = head->rtm_type,
		.is_plain = head->rtm_tos == 0 && head->rtm_src_len == 0,
		.is_multipath = found.of[RTA_MULTIPATH] != NULL,
	};
	NEXT_HOPS_FOREACH(hop, found.of[RTA_MULTIPATH])
		add_next_hop(route, hop->rtnh_ifindex, hop->rtnh_flags, interfaces);
	if (!route->is_multipath)
		add_next_hop(route, netlink_u32(found.of[RTA_OIF]), head->rtm_flags, interfaces);
	route->works |= route->type == RTN_LOCAL;
	return !is_braid_route(route->protocol, route->metric);
}

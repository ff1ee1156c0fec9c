#include "dataplane/tunnel/bypass.h"

#include "common/kernel/netlink.h"
#include "dataplane/kernel/braid0.h"

#include <net/if.h>

struct kernel_route {
	bool exists;
	unsigned int ifindex, prefix_length;
	uint32_t metric;
};

static void see_route(const struct nlmsghdr *message, void *route)
{
	const struct rtmsg *head = mnl_nlmsg_get_payload(message);
	const struct attributes found = netlink_attributes(message, sizeof(*head));

	*(struct kernel_route *)route =
		(struct kernel_route){head->rtm_type == RTN_UNICAST, netlink_u32(found.of[RTA_OIF]),
				      head->rtm_dst_len, netlink_u32(found.of[RTA_PRIORITY])};
}

/* As `ip route get`, or with an interface as `ip route get fibmatch oif`. */
static struct kernel_route look_up(const struct tunnel_path *path, unsigned int ifindex)
{
	static struct mnl_socket *requests;
	const struct prefix remote = address_as_prefix(&path->remote);
	const struct prefix local = address_as_prefix(&path->local);
	struct kernel_route route = {0};
	union request request;
	struct rtmsg *head = netlink_begin(&request, RTM_GETROUTE, 0, sizeof(*head));

	*head = (struct rtmsg){.rtm_family = socket_family_of(&remote),
			       .rtm_dst_len = remote.length,
			       .rtm_flags = ifindex != 0 ? RTM_F_FIB_MATCH : 0};
	netlink_put_address(&request, RTA_DST, &remote);
	if (ifindex != 0) {
		mnl_attr_put_u32(&request.header, RTA_OIF, ifindex);
	} else if (!IN6_IS_ADDR_UNSPECIFIED(&path->local)) {
		head->rtm_src_len = local.length;
		netlink_put_address(&request, RTA_SRC, &local);
	}
	if (requests == NULL)
		requests = netlink_open(NETLINK_ROUTE, 0);
	if (requests != NULL)
		netlink_ask(requests, &request, see_route, &route);
	return route;
}

static bool is_better(const struct kernel_route *route, const struct kernel_route *best)
{
	if (!route->exists || !best->exists)
		return route->exists;
	return route->prefix_length != best->prefix_length
		       ? route->prefix_length > best->prefix_length
		       : route->metric < best->metric;
}

/* No rule can make the kernel pass over some routes of a table, but naming an interface does. */
bool bypass_mesh(struct tunnel_path *path)
{
	struct if_nameindex *interfaces;
	struct kernel_route best = {0};

	path->ifindex = 0;
	if (look_up(path, 0).ifindex != braid0_ifindex())
		return true;
	interfaces = if_nameindex();
	if (interfaces == NULL)
		return false;
	for (const struct if_nameindex *each = interfaces; each->if_index != 0; each++) {
		const struct kernel_route route = look_up(path, each->if_index);

		if (each->if_index != braid0_ifindex() && is_better(&route, &best)) {
			best = route;
			path->ifindex = each->if_index;
		}
	}
	if_freenameindex(interfaces);
	return best.exists;
}

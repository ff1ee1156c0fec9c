#include "dataplane/tunnel/bypass.h"

#include "dataplane/kernel/braid0.h"
#include "dataplane/kernel/netlink.h"

#include <net/if.h>

struct way_out {
	bool exists;
	unsigned int ifindex, prefix_length;
	uint32_t metric;
};

static void see_route(const struct nlmsghdr *message, void *way)
{
	const struct rtmsg *head = mnl_nlmsg_get_payload(message);
	const struct attributes found = netlink_attributes(message, sizeof(*head));

	*(struct way_out *)way =
		(struct way_out){head->rtm_type == RTN_UNICAST, netlink_u32(found.of[RTA_OIF]),
				 head->rtm_dst_len, netlink_u32(found.of[RTA_PRIORITY])};
}

/* As `ip route get`, or with an interface as `ip route get fibmatch oif`. */
static struct way_out look_up(const struct tunnel_path *path, unsigned int ifindex)
{
	static struct mnl_socket *requests;
	const struct prefix remote = address_as_prefix(&path->remote);
	const struct prefix local = address_as_prefix(&path->local);
	struct way_out way = {0};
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
		netlink_ask(requests, &request, see_route, &way);
	return way;
}

static bool is_better(const struct way_out *way, const struct way_out *best)
{
	if (!way->exists || !best->exists)
		return way->exists;
	return way->prefix_length != best->prefix_length ? way->prefix_length > best->prefix_length
							 : way->metric < best->metric;
}

/* No rule can make the kernel pass over some routes of a table, but naming an interface does. */
bool bypass_mesh(struct tunnel_path *path)
{
	struct if_nameindex *interfaces;
	struct way_out best = {0};

	path->ifindex = 0;
	if (look_up(path, 0).ifindex != braid0_ifindex())
		return true;
	interfaces = if_nameindex();
	if (interfaces == NULL)
		return false;
	for (const struct if_nameindex *each = interfaces; each->if_index != 0; each++) {
		const struct way_out way = look_up(path, each->if_index);

		if (each->if_index != braid0_ifindex() && is_better(&way, &best)) {
			best = way;
			path->ifindex = each->if_index;
		}
	}
	if_freenameindex(interfaces);
	return best.exists;
}

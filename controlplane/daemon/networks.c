#include "controlplane/daemon/networks.h"

#include "common/kernel/netlink.h"

#include <net/if.h>

#define NETWORKS_MAX 4096

struct reading {
	uint32_t braid0;
	struct table networks;
};

static void take_address(const struct nlmsghdr *message, void *context)
{
	const struct ifaddrmsg *head = mnl_nlmsg_get_payload(message);
	const struct attributes found = netlink_attributes(message, sizeof(*head));
	struct reading *reading = context;
	struct prefix network;

	if (!is_ip_family(head->ifa_family) || head->ifa_index == reading->braid0)
		return;
	network = netlink_prefix(found.of[IFA_ADDRESS], head->ifa_family, head->ifa_prefixlen);
	table_get(&reading->networks, &network);
}

struct table networks_read(void)
{
	struct reading reading = {if_nametoindex("braid0"),
				  TABLE_OF(struct network, prefix, NETWORKS_MAX)};

	netlink_dump(RTM_GETADDR, sizeof(struct ifaddrmsg), take_address, &reading);
	return reading.networks;
}

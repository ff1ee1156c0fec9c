#include "dataplane/kernel/ifaces.h"

#include "common/base/interface.h"
#include "common/base/log.h"
#include "common/wire/wire.h"

#include <net/ethernet.h>
#include <net/if.h>
#include <stdio.h>

struct link {
	char name[IFNAMSIZ];
	char kind[32]; /* empty for a card */
	bool up;
	bool enslaved;
	unsigned int mtu;
};

static struct iface ifaces[IFACE_COUNT];

enum ifaces_change ifaces_set(const struct iface next[IFACE_COUNT])
{
	enum ifaces_change change =
		memcmp(ifaces, next, sizeof(ifaces)) != 0 ? IFACES_CHANGED : IFACES_UNCHANGED;

	for (unsigned int iface = 0; iface < IFACE_COUNT; iface++)
		if (ifaces[iface].ifindex != next[iface].ifindex)
			change = IFACES_REPLACED;
	memcpy(ifaces, next, sizeof(ifaces));
	return change;
}

unsigned int iface_ifindex(unsigned int iface)
{
	return ifaces[iface].ifindex;
}

unsigned int iface_of(unsigned int ifindex)
{
	for (unsigned int iface = 0; iface < IFACE_COUNT && ifindex != 0; iface++)
		if (ifaces[iface].ifindex == ifindex)
			return iface;
	return IFACE_COUNT;
}

static const char *text_in(const struct nlattr *attribute)
{
	return attribute != NULL ? mnl_attr_get_str(attribute) : "";
}

static void read_link(const struct nlmsghdr *message, void *context)
{
	const struct ifinfomsg *head = mnl_nlmsg_get_payload(message);
	const struct attributes found = netlink_attributes(message, sizeof(*head));
	struct link *link = context;

	snprintf(link->name, sizeof(link->name), "%s", text_in(found.of[IFLA_IFNAME]));
	snprintf(link->kind, sizeof(link->kind), "%s",
		 text_in(netlink_nested(found.of[IFLA_LINKINFO]).of[IFLA_INFO_KIND]));
	link->up = head->ifi_flags & IFF_UP;
	link->enslaved = netlink_u32(found.of[IFLA_MASTER]) != 0;
	link->mtu = netlink_u32(found.of[IFLA_MTU]);
}

static struct link link_of(struct mnl_socket *requests, unsigned int ifindex)
{
	union request request;
	struct ifinfomsg *head = netlink_begin(&request, RTM_GETLINK, 0, sizeof(*head));
	struct link link = {0};

	head->ifi_index = (int)ifindex;
	if (ifindex != 0)
		netlink_ask(requests, &request, read_link, &link);
	return link;
}

static int setting(bool v4, const char *interface, const char *name)
{
	char path[64];

	snprintf(path, sizeof(path), "ipv%d/conf/%s/%s", v4 ? 4 : 6, interface, name);
	return sysctl_get(path);
}

static unsigned int mtu_of(bool v4, const struct link *link)
{
	int mtu;

	if (v4)
		return link->mtu;
	if (setting(v4, link->name, "disable_ipv6") != 0)
		return 0;
	mtu = setting(v4, link->name, "mtu");
	return MAX(mtu, 0);
}

static bool strips_tags(const char *name)
{
	return interface_feature(name, "rx-vlan-hw-parse") != FEATURE_OFF ||
	       interface_feature(name, "rx-vlan-stag-hw-parse") != FEATURE_OFF;
}

/*
 * Linux carries a VLAN tag beside the frame once any layer has taken it out, and XDP sees only the
 * frame. A card can be told to leave tags in. A device that is fed by another one cannot.
 */
static bool may_hide_tags(const struct link *link)
{
	static const char *const first_to_see_tags[] = {"", "dsa", "tun", "vlan"};

	for (size_t i = 0; i < ARRAY_SIZE(first_to_see_tags); i++)
		if (strcmp(link->kind, first_to_see_tags[i]) == 0)
			return strips_tags(link->name);
	return true;
}

/* Says why an edge's hosts get no fast path, once for each new reason. */
static void explain(unsigned int iface, const struct link *link, bool tags_hidden, bool jumbos)
{
	static const char *said[IFACE_COUNT];
	const char *reason = NULL;

	if (link->enslaved)
		reason = "it belongs to a bridge, a bond or a VRF";
	else if (tags_hidden && !ifaces[iface].sees_stripped_tags)
		reason = "XDP cannot tell there which frames had a VLAN tag";
	else if (jumbos)
		reason = "its jumbo frames must, and would be overtaken";
	if (reason != NULL && reason != said[iface])
		log_warning(kernel, "what arrives on %s takes the slow path, because %s",
			    link->name, reason);
	said[iface] = reason;
}

static void describe(unsigned int iface, const struct link *link, bool tags_hidden, bool v4,
		     struct fast_path *path)
{
	unsigned int mtu = mtu_of(v4, link);

	/* braid0's MTU is a default for the node's own packets, unless the operator lowers it. */
	if (iface == IFACE_MESH && mtu >= ETHERMTU)
		mtu = UINT16_MAX;
	path->mtu[iface] = MIN(mtu, ifaces[iface].mtu);
	/* IPv6 has one switch for all interfaces. */
	if (mtu > 0 && !link->enslaved && setting(v4, v4 ? link->name : "all", "forwarding") > 0)
		path->open |= IFACE_BIT(iface);
	/* The loose mode passes all that the strict one does. */
	if (v4 && (setting(v4, "all", "rp_filter") > 0 || setting(v4, link->name, "rp_filter") > 0))
		path->reverse_path_filtered |= IFACE_BIT(iface);
	if (tags_hidden)
		path->tags_hidden |= IFACE_BIT(iface);
}

void ifaces_describe(struct mnl_socket *requests, struct fast_path paths[2])
{
	const unsigned int mesh_mtu = link_of(requests, ifaces[IFACE_MESH].ifindex).mtu;

	for (unsigned int iface = 0; iface < IFACE_COUNT; iface++) {
		const struct link link = link_of(requests, ifaces[iface].ifindex);
		/* XDP cannot tell a jumbo frame from a super-packet, so it leaves both to Linux. */
		const bool jumbos = ifaces[iface].by_xdp && MIN(link.mtu, mesh_mtu) > MESH_MTU_MAX;
		bool tags_hidden;

		if (!link.up)
			continue;
		tags_hidden = ifaces[iface].by_xdp && may_hide_tags(&link);
		explain(iface, &link, tags_hidden, jumbos);
		describe(iface, &link, tags_hidden, false, &paths[false]);
		describe(iface, &link, tags_hidden, true, &paths[true]);
		for (int v4 = 0; v4 < 2 && jumbos; v4++)
			paths[v4].open &= ~IFACE_BIT(iface);
	}
}

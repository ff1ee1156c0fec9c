#include "dataplane/kernel/braid0.h"

#include "common/base/interface.h"
#include "common/kernel/netlink.h"
#include "dataplane/port/tap.h"

#include <limits.h>
#include <net/ethernet.h>
#include <unistd.h>

#define NO_LINK_LOCAL_ADDRESS 1

static unsigned int ifindex, host_mtu;
static bool is_kept;

/* A node that serves hosts is a router, and the slow path is the kernel's forwarding. */
void braid0_enable_forwarding(const struct config *config)
{
	static const char *const switches[] = {"ipv4/ip_forward", "ipv6/conf/all/forwarding"};
	bool serves_hosts = config->announce_count > 0 || config->redistribute.count > 0;

	for (unsigned int i = 0; i < config->port_count; i++)
		serves_hosts |= config->ports[i].role == ROLE_EDGE;
	for (size_t i = 0; i < ARRAY_SIZE(switches) && serves_hosts; i++) {
		if (sysctl_get(switches[i]) != 0)
			continue;
		if (sysctl_set(switches[i], 1) == 0)
			log_info(kernel, "switched on net/%s", switches[i]);
		else
			log_warning(kernel, "cannot switch on net/%s: set it with sysctl",
				    switches[i]);
	}
}

static void see_qdisc(const struct nlmsghdr *message, void *found)
{
	const struct tcmsg *qdisc = mnl_nlmsg_get_payload(message);

	/* Those that the kernel gives a new device have no handle. */
	*(bool *)found |= qdisc->tcm_ifindex == (int)ifindex && qdisc->tcm_handle != 0;
}

static void see_address(const struct nlmsghdr *message, void *found)
{
	const struct ifaddrmsg *address = mnl_nlmsg_get_payload(message);

	*(bool *)found |= address->ifa_index == ifindex;
}

static bool has_operators_settings(const struct interface *interface)
{
	bool found = interface->mtu != host_mtu;

	netlink_dump(RTM_GETQDISC, sizeof(struct tcmsg), see_qdisc, &found);
	netlink_dump(RTM_GETADDR, sizeof(struct ifaddrmsg), see_address, &found);
	return found;
}

/* Only a device that has something to lose stays, so that otherwise nothing is left behind. */
static void keep_if_changed(const struct interface *interface)
{
	char path[64];

	if (is_kept || !has_operators_settings(interface))
		return;
	for (int family = 4; family <= 6; family += 2) {
		snprintf(path, sizeof(path), "ipv%d/conf/%s/ignore_routes_with_linkdown", family,
			 tap_host()->name);
		sysctl_set(path, 1);
	}
	tap_keep_host();
	is_kept = true;
}

/* `keeps_mtu`: a device that is found must keep its own. */
static int bring_up(bool keeps_mtu, struct error *error)
{
	const char *name = tap_host()->name;
	struct interface interface;
	char path[64];

	if (tap_refresh_host(error) < 0)
		return -1;
	if (!interface_query(name, &interface))
		return error_set(error, "cannot find %s: %s", name, strerror(errno));
	if (interface.index != ifindex && !keeps_mtu)
		interface_set_mtu(name, host_mtu);
	else if (interface.mtu > packet_mtu_max() && interface_set_mtu(name, packet_mtu_max()) == 0)
		log_warning(kernel,
			    "lowered the MTU of %s to %u: for more, raise `mtu`, and restart", name,
			    packet_mtu_max());
	is_kept &= interface.index == ifindex;
	if (interface.index == ifindex)
		keep_if_changed(&interface);
	if (interface.up && interface.index == ifindex)
		return 0;
	ifindex = interface.index;
	snprintf(path, sizeof(path), "ipv6/conf/%s/addr_gen_mode", name);
	sysctl_set(path, NO_LINK_LOCAL_ADDRESS);
	snprintf(path, sizeof(path), "ipv4/conf/%s/rp_filter", name);
	sysctl_set(path, 0);
	if (interface_raise(name, NULL) < 0)
		return error_set(error, "cannot bring %s up: %s", name, strerror(errno));
	return 0;
}

void braid0_refresh(void)
{
	static bool failing;
	struct error error;
	int result = bring_up(false, &error);

	if (result < 0 && !failing)
		log_error(kernel, "%s", error.text);
	failing = result < 0;
}

/* Whether the last data plane ran under the same `mtu`, by a link's name that it has left. */
static bool has_same_setting(const char *runtime_dir)
{
	char path[PATH_MAX], before[16] = "", now[16];

	snprintf(path, sizeof(path), "%s/mtu", runtime_dir);
	snprintf(now, sizeof(now), "%u", host_mtu);
	if (readlink(path, before, sizeof(before) - 1) > 0 && strcmp(before, now) == 0)
		return true;
	unlink(path);
	if (symlink(now, path) < 0)
		log_warning(kernel,
			    "cannot make %s (%s), so a restart will reset the MTU of braid0", path,
			    strerror(errno));
	return false;
}

int braid0_open(const struct config *config, struct error *error)
{
	host_mtu = config->mtu != 0 ? config->mtu : ETHERMTU;
	if (tap_refresh_host(error) < 0 ||
	    bring_up(has_same_setting(config->runtime_dir) && tap_host_was_kept(), error) < 0)
		return -1;
	braid0_enable_forwarding(config);
	return 0;
}

unsigned int braid0_ifindex(void)
{
	return ifindex;
}

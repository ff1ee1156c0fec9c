#include "dataplane/kernel/braid0.h"

#include "common/base/interface.h"
#include "dataplane/port/tap.h"

#include <net/ethernet.h>

#define NO_LINK_LOCAL_ADDRESS 1

static unsigned int ifindex, host_mtu;

/* A node that serves hosts is a router, and the slow path is the kernel's forwarding. */
static void enable_forwarding(void)
{
	static const char *const switches[] = {"ipv4/ip_forward", "ipv6/conf/all/forwarding"};

	for (size_t i = 0; i < ARRAY_SIZE(switches); i++) {
		if (sysctl_get(switches[i]) != 0)
			continue;
		if (sysctl_set(switches[i], 1) == 0)
			log_info(kernel, "switched on net/%s", switches[i]);
		else
			log_warning(kernel, "cannot switch on net/%s: set it with sysctl",
				    switches[i]);
	}
}

static int bring_up(struct error *error)
{
	const char *name = tap_host()->name;
	struct interface interface;
	char path[64];

	if (tap_refresh_host(error) < 0)
		return -1;
	if (!interface_query(name, &interface))
		return error_set(error, "cannot find %s: %s", name, strerror(errno));
	if (interface.index != ifindex)
		interface_set_mtu(name, host_mtu);
	else if (interface.mtu > packet_mtu_max() && interface_set_mtu(name, packet_mtu_max()) == 0)
		log_warning(kernel,
			    "lowered the MTU of %s to %u: for more, raise `mtu`, and restart", name,
			    packet_mtu_max());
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
	int result = bring_up(&error);

	if (result < 0 && !failing)
		log_error(kernel, "%s", error.text);
	failing = result < 0;
}

int braid0_open(const struct config *config, struct error *error)
{
	bool serves_hosts = config->announce_count > 0;

	host_mtu = config->mtu != 0 ? config->mtu : ETHERMTU;
	if (bring_up(error) < 0)
		return -1;
	for (unsigned int i = 0; i < config->port_count; i++)
		serves_hosts |= config->ports[i].role == ROLE_EDGE;
	if (serves_hosts)
		enable_forwarding();
	return 0;
}

unsigned int braid0_ifindex(void)
{
	return ifindex;
}

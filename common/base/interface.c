#include "common/base/interface.h"

#include <limits.h>
#include <linux/ethtool.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <net/if_arp.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

static bool ask(const char *name, unsigned long command, struct ifreq *request)
{
	static int fd = -1;

	if (fd < 0)
		fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	snprintf(request->ifr_name, sizeof(request->ifr_name), "%s", name);
	return ioctl(fd, command, request) == 0;
}

static bool ask_ethtool(const char *name, void *command)
{
	return ask(name, SIOCETHTOOL, &(struct ifreq){.ifr_data = command});
}

bool interface_query(const char *name, struct interface *interface)
{
	struct ethtool_channels channels = {.cmd = ETHTOOL_GCHANNELS};
	struct ethtool_cmd settings = {.cmd = ETHTOOL_GSET};
	struct ethtool_value link = {.cmd = ETHTOOL_GLINK};
	struct ifreq index = {0}, flags = {0}, address = {0}, mtu = {0};

	if (!ask(name, SIOCGIFINDEX, &index) || !ask(name, SIOCGIFFLAGS, &flags) ||
	    !ask(name, SIOCGIFHWADDR, &address) || !ask(name, SIOCGIFMTU, &mtu))
		return false;
	*interface = (struct interface){
		.index = index.ifr_ifindex,
		.ethernet = address.ifr_hwaddr.sa_family == ARPHRD_ETHER,
		.up = flags.ifr_flags & IFF_UP,
		/* IFF_RUNNING can lag the carrier by a second. */
		.carrier = ask_ethtool(name, &link) ? link.data : flags.ifr_flags & IFF_RUNNING,
		.mtu = mtu.ifr_mtu,
		.rx_queues = 1,
	};
	memcpy(&interface->mac, address.ifr_hwaddr.sa_data, sizeof(interface->mac));
	if (ask_ethtool(name, &channels))
		interface->rx_queues = MAX(channels.rx_count + channels.combined_count, 1);
	if (ask_ethtool(name, &settings) && ethtool_cmd_speed(&settings) != (uint32_t)SPEED_UNKNOWN)
		interface->speed_bps = ethtool_cmd_speed(&settings) * UINT64_C(1000000);
	return true;
}

int interface_raise(const char *name, const struct mac *mac)
{
	struct ifreq address = {.ifr_hwaddr.sa_family = ARPHRD_ETHER}, flags = {0};

	if (mac != NULL) {
		memcpy(address.ifr_hwaddr.sa_data, mac, sizeof(*mac));
		if (!ask(name, SIOCSIFHWADDR, &address))
			return -1;
	}
	if (!ask(name, SIOCGIFFLAGS, &flags))
		return -1;
	flags.ifr_flags |= IFF_UP;
	return ask(name, SIOCSIFFLAGS, &flags) ? 0 : -1;
}

static FILE *sysctl_open(const char *path, const char *mode)
{
	char whole[PATH_MAX];

	snprintf(whole, sizeof(whole), "/proc/sys/net/%s", path);
	return fopen(whole, mode);
}

int sysctl_get(const char *path)
{
	FILE *file = sysctl_open(path, "re");
	char text[32];
	int value = -1;

	if (file == NULL)
		return -1;
	if (fgets(text, sizeof(text), file) != NULL)
		value = (int)strtol(text, NULL, 10);
	fclose(file);
	return value;
}

int sysctl_set(const char *path, int value)
{
	FILE *file = sysctl_open(path, "we");

	if (file == NULL)
		return -1;
	fprintf(file, "%d\n", value);
	return fclose(file) == 0 ? 0 : -1;
}

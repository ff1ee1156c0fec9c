#include "common/base/interface.h"

#include <glob.h>
#include <limits.h>
#include <linux/ethtool.h>
#include <linux/sockios.h>
#include <net/if_arp.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

#define FEATURE_BLOCKS 4
#define FEATURES_MAX (32 * FEATURE_BLOCKS)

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

/* The entries of the interface's directory in sysfs that begin with `prefix`. */
static glob_t sysfs_entries(const char *name, const char *prefix)
{
	char pattern[PATH_MAX] = "/sys/class/net/";
	size_t at = strlen(pattern);
	glob_t found = {0};

	for (size_t i = 0; i < IFNAMSIZ && name[i] != '\0'; i++) {
		pattern[at++] = '\\';
		pattern[at++] = name[i];
	}
	snprintf(pattern + at, sizeof(pattern) - at, "/%s*", prefix);
	glob(pattern, 0, NULL, &found);
	return found;
}

static unsigned int sysfs_count(const char *name, const char *prefix)
{
	glob_t found = sysfs_entries(name, prefix);
	unsigned int count = found.gl_pathc;

	globfree(&found);
	return count;
}

/* A bond, for one, has no channels, and yet receives on the queue that its member did. */
static void count_queues(const char *name, struct interface *interface)
{
	struct ethtool_channels channels = {.cmd = ETHTOOL_GCHANNELS};

	if (!ask_ethtool(name, &channels)) {
		channels.rx_count = sysfs_count(name, "queues/rx-");
		channels.tx_count = sysfs_count(name, "queues/tx-");
	}
	interface->rx_queues = MAX(channels.rx_count + channels.combined_count, 1);
	interface->tx_queues = MAX(channels.tx_count + channels.combined_count, 1);
	interface->has_combined_queues = channels.combined_count > 0;
}

bool interface_query(const char *name, struct interface *interface)
{
	struct ethtool_drvinfo driver = {.cmd = ETHTOOL_GDRVINFO};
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
	};
	memcpy(&interface->mac, address.ifr_hwaddr.sa_data, sizeof(interface->mac));
	count_queues(name, interface);
	if (ask_ethtool(name, &driver))
		snprintf(interface->driver, sizeof(interface->driver), "%s", driver.driver);
	if (ask_ethtool(name, &settings) && ethtool_cmd_speed(&settings) != (uint32_t)SPEED_UNKNOWN)
		interface->speed_bps = ethtool_cmd_speed(&settings) * UINT64_C(1000000);
	return true;
}

bool interface_is_wireless(const char *name)
{
	return sysfs_count(name, "phy80211") > 0;
}

static void add_lowers(const char *name, struct interface_list *list)
{
	glob_t found = sysfs_entries(name, "lower_");

	for (size_t i = 0; i < found.gl_pathc && list->count < INTERFACES_BELOW_MAX; i++)
		snprintf(list->names[list->count++], IFNAMSIZ, "%s",
			 basename(found.gl_pathv[i]) + strlen("lower_"));
	globfree(&found);
}

void interface_list_below(const char *name, struct interface_list *below)
{
	below->count = 0;
	add_lowers(name, below);
	for (unsigned int i = 0; i < below->count; i++)
		add_lowers(below->names[i], below);
}

bool interface_is_listed(const struct interface_list *list, const char *name)
{
	for (unsigned int i = 0; i < list->count; i++)
		if (strcmp(list->names[i], name) == 0)
			return true;
	return false;
}

bool interface_has_upper(const char *name)
{
	return sysfs_count(name, "upper_") > 0;
}

/* The kernel numbers features as it likes, but alike for every interface. */
static int feature_number(const char *name, const char *feature)
{
	static union {
		struct ethtool_gstrings head;
		char room[sizeof(struct ethtool_gstrings) + (size_t)FEATURES_MAX * ETH_GSTRING_LEN];
	} names;
	union {
		struct ethtool_sset_info head;
		char room[sizeof(struct ethtool_sset_info) + sizeof(uint32_t)];
	} sizes = {.head = {.cmd = ETHTOOL_GSSET_INFO, .sset_mask = 1 << ETH_SS_FEATURES}};

	if (names.head.len == 0 && ask_ethtool(name, &sizes) &&
	    sizes.head.data[0] <= FEATURES_MAX) {
		names.head.cmd = ETHTOOL_GSTRINGS;
		names.head.string_set = ETH_SS_FEATURES;
		ask_ethtool(name, &names);
	}
	for (size_t i = 0; i < names.head.len; i++)
		if (strcmp((const char *)names.head.data + i * ETH_GSTRING_LEN, feature) == 0)
			return (int)i;
	return -1;
}

union features {
	struct ethtool_gfeatures get;
	struct ethtool_sfeatures set;
	char room[sizeof(struct ethtool_gfeatures) +
		  FEATURE_BLOCKS * sizeof(struct ethtool_get_features_block)];
};

/* Returns the feature's number, or -1. */
static int read_features(const char *name, const char *feature, union features *features)
{
	features->get = (struct ethtool_gfeatures){ETHTOOL_GFEATURES, FEATURE_BLOCKS};
	return ask_ethtool(name, features) ? feature_number(name, feature) : -1;
}

enum feature_state interface_feature(const char *name, const char *feature)
{
	const struct ethtool_get_features_block *block;
	union features features = {.room = {0}};
	int number = read_features(name, feature, &features);
	uint32_t bit;

	if (number < 0)
		return FEATURE_OFF;
	block = &features.get.features[number / 32];
	bit = 1U << number % 32;
	if (!(block->active & bit))
		return FEATURE_OFF;
	return block->available & block->requested & bit ? FEATURE_ON : FEATURE_STUCK_ON;
}

int interface_clear_feature(const char *name, const char *feature)
{
	union features now = {.room = {0}}, change = {.room = {0}};
	int number = read_features(name, feature, &now);

	if (number < 0)
		return -1;
	change.set = (struct ethtool_sfeatures){ETHTOOL_SFEATURES, now.get.size};
	change.set.features[number / 32].valid = 1U << number % 32;
	return ask_ethtool(name, &change) ? 0 : -1;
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

int interface_set_mtu(const char *name, unsigned int mtu)
{
	return ask(name, SIOCSIFMTU, &(struct ifreq){.ifr_mtu = (int)mtu}) ? 0 : -1;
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

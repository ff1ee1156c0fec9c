/* Reads and changes the settings of a kernel network interface. */
#pragma once

#include "common/base/address.h"

#include <net/if.h>

#define INTERFACES_BELOW_MAX 64

struct interface {
	unsigned int index;
	bool ethernet;
	bool up;
	bool carrier;
	struct mac mac;
	unsigned int mtu;
	unsigned int rx_queues, tx_queues;
	bool has_combined_queues; /* which ethtool sets as "combined", and not as "rx" */
	char driver[32];
	uint64_t speed_bps; /* 0 if it does not say */
};

/* Returns false if there is no such interface. */
bool interface_query(const char *name, struct interface *interface);

bool interface_is_wireless(const char *name);

struct interface_list {
	unsigned int count;
	char names[INTERFACES_BELOW_MAX][IFNAMSIZ];
};

/* All that an interface is stacked on: a VLAN's card, a bond's or a bridge's members, and theirs.
 */
void interface_list_below(const char *name, struct interface_list *below);
bool interface_is_listed(const struct interface_list *list, const char *name);

/* Whether a VLAN, a bond, a bridge or the like is stacked on it. */
bool interface_has_upper(const char *name);

enum feature_state {
	FEATURE_OFF,
	FEATURE_ON,
	FEATURE_STUCK_ON, /* the driver will not switch it off */
};

/* A feature is named as by `ethtool -k`, in its long form. */
enum feature_state interface_feature(const char *name, const char *feature);
int interface_clear_feature(const char *name, const char *feature);

/* Sets the address, unless it is NULL, and brings the interface up. */
int interface_raise(const char *name, const struct mac *mac);

int interface_set_mtu(const char *name, unsigned int mtu);

/* Reads or writes a number under /proc/sys/net. Both return -1 on failure. */
int sysctl_get(const char *path);
int sysctl_set(const char *path, int value);

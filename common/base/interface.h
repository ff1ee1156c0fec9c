/* Questions and orders for a kernel network interface. */
#pragma once

#include "common/base/address.h"

struct interface {
	unsigned int index;
	bool ethernet;
	bool up;
	bool carrier;
	struct mac mac;
	unsigned int mtu;
	unsigned int rx_queues;
	uint64_t speed_bps; /* 0 if it does not say */
};

/* Returns false if there is no such interface. */
bool interface_query(const char *name, struct interface *interface);

/* Sets the address, unless it is NULL, and brings the interface up. */
int interface_raise(const char *name, const struct mac *mac);

/* Reads or writes a number under /proc/sys/net. Both return -1 on failure. */
int sysctl_get(const char *path);
int sysctl_set(const char *path, int value);

/* A PCI device, as sysfs shows it. */
#pragma once

#include "common/base/log.h"

#include <net/if.h>

#define PCI_ADDRESS_SIZE 20

struct pci_device {
	char address[PCI_ADDRESS_SIZE]; /* in full, as sysfs spells it */
	char driver[64];                /* empty if it has none */
	bool is_network;
	bool has_iommu;
	char in_use_as[IFNAMSIZ];          /* an interface of its that has an address or a master */
	char group_mate[PCI_ADDRESS_SIZE]; /* one in its IOMMU group that the kernel drives */
};

/* `text` is an address, with or without its domain and DPDK's arguments. False if it is absent. */
bool pci_query(const char *text, struct pci_device *device);

/* Whether DPDK can drive it as it is bound. Some cards share their kernel driver with DPDK. */
bool pci_is_ready(const struct pci_device *device);
bool pci_has_uio(const struct pci_device *device);

/* Takes it from its driver, and gives it to vfio-pci, which must be loaded. */
int pci_bind_vfio(const struct pci_device *device, struct error *error);

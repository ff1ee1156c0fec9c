/* Ports by `pci` and `vdev`: DPDK devices. */
#pragma once

#include "dataplane/port/port.h"

extern const struct port_driver ethdev_driver;

/* Whether DPDK knows the kind of device that the string names. It loads drivers only as it starts.
 */
bool ethdev_has_driver(const char *device);

/* Ports by `pci` and `vdev`: DPDK devices. */
#pragma once

#include "dataplane/port/port.h"

extern const struct port_driver ethdev_driver;

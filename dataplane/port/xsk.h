/* Ports by `interface`: an AF_XDP socket on each receive queue. */
#pragma once

#include "dataplane/port/port.h"

extern const struct port_driver xsk_driver;

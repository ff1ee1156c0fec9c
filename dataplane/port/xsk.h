/* Ports by `interface`: an AF_XDP socket on each receive queue. */
#pragma once

#include "dataplane/port/port.h"

extern const struct port_driver xsk_driver;

/* The longest frame that a mesh port on this interface could carry now. Else 0. */
unsigned int xsk_frame_wanted(const struct port_config *config);

/* Drives a port's link monitor from the fluid traffic, with echoes that bypass the event queue. */
#pragma once

#include "tools/sim/network.h"

void sim_link_set_neighbor(struct sim_port *port, bool present);

/* Runs the monitor through the time since the last tick, and then measures. */
void sim_link_tick(struct sim_port *port);

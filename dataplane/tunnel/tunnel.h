/*
 * Tunnel ports: mesh links over UDP, through the kernel. To the layers above, such a port is a
 * segment that has its peers on it.
 *
 * Handshakes and name look-ups are the main thread's, so they go on without a control plane.
 */
#pragma once

#include "dataplane/base/events.h"
#include "dataplane/port/port.h"

extern const struct port_driver tunnel_driver;

/* The rest is for the main thread. */

void tunnels_set_keys(const struct msg_tunnel_keys *keys, int64_t now_us);
void tunnels_take_event(const struct event *event, int64_t now_us);

/* Call it every tick. Returns true if the ports should be refreshed. */
bool tunnels_run(int64_t now_us);

/* Tells the control plane of every peer. */
void tunnels_report(int64_t now_us);

/*
 * Tunnel ports: mesh links over UDP, through the kernel. To the layers above, such a port is a
 * segment that has its peers on it.
 *
 * Handshakes and name look-ups are the slow thread's, so they go on without a control plane.
 */
#pragma once

#include "dataplane/base/events.h"
#include "dataplane/port/port.h"

extern const struct port_driver tunnel_driver;

/* The rest is for the slow thread. */

void tunnels_set_keys(const struct msg_tunnel_keys *keys, int64_t now_us);
void tunnels_take_event(const struct event *event, int64_t now_us);

/* Lowers the deadline to when to call again. Returns true if the ports should be polled. */
bool tunnels_run(int64_t now_us, int64_t *deadline_us);

/* Every peer of every tunnel. The caller frees `peers`. */
struct tunnel_list {
	size_t count;
	struct msg_tunnel_peer *peers;
} tunnels_list(int64_t now_us);

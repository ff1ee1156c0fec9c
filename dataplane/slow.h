/*
 * The slow thread does what may have to wait for the kernel, a file or a name, so that the main
 * thread never does. It follows the ports' devices, runs the tunnels' handshakes, admits the
 * control plane and feeds the watchdog.
 */
#pragma once

#include "common/config/config.h"
#include "common/ipc/messages.h"

/* All for the main thread. */

/* Once the ports are open. */
int slow_start(struct namer namer, struct error *error);
void slow_stop(void);

void slow_set_tunnel_keys(const struct msg_tunnel_keys *keys);

/* Questions that are asked after this are answered after the reload. */
void slow_reload(uint64_t digest);

/* Asks for the ports' present counters, and for the tunnels' peers. */
void slow_ask(uint32_t query);

struct slow_news {
	bool ports_changed;
	uint32_t query; /* the latest that has been answered since the last call, or 0 */
};

/*
 * Brings each port's `state` up to date, and sends the control plane the tunnels' peers if they
 * were asked for. Call it in each turn: the watchdog is fed only while it is.
 */
struct slow_news slow_take_news(int64_t now_us);

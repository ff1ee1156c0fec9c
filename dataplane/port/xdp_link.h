/*
 * The BPF link by which an XDP program hangs on an interface. For the slow thread.
 *
 * Intel's drivers reset the card when a native program comes or goes, which costs its link some
 * seconds. So systemd holds each link while the data plane restarts, and the next one only puts its
 * own program in. Meanwhile the old program has no sockets, and passes everything to the kernel.
 * Without systemd, or when the service is stopped, the link ends with the process.
 */
#pragma once

#include <stdint.h>

/*
 * Returns the link's descriptor, or -errno. `modes` has XDP_FLAGS_DRV_MODE, XDP_FLAGS_SKB_MODE or
 * both, and the first is preferred.
 */
int xdp_link_open(unsigned int ifindex, int program, uint32_t modes);
uint32_t xdp_link_mode(int link);

/* Takes the program off the interface now, and closes the descriptor. */
void xdp_link_remove(int link);

/* 0 once the interface has gone, or somebody has detached the program. */
unsigned int xdp_link_ifindex(int link);

/* Removes the links that the last data plane left, and that no port has taken over. */
void xdp_links_remove_unclaimed(void);

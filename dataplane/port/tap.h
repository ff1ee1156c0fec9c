/*
 * TUN and TAP devices, through which packets pass to and from the kernel. The host device has a
 * queue for each worker, and passes super-packets. A twin has one queue, which worker 0 reads. It
 * has no offloads, because they would outlast the process, and a released data plane could not read
 * them.
 */
#pragma once

#include "dataplane/base/thread.h"

#include <net/if.h>

struct port;

struct tap {
	int fds[WORKERS_MAX + 1]; /* worker i reads fds[i], and all write to the last */
	unsigned int fd_count;
	char name[IFNAMSIZ];
	struct port *port; /* that it is the twin of; NULL for the host device */
};

/* Makes the host device unless it exists: the TUN device braid0, or the first free name after it.
 */
int tap_refresh_host(struct error *error);
const struct tap *tap_host(void);

/* Has braid0 outlast this process. */
void tap_keep_host(void);
bool tap_host_was_kept(void);

/*
 * Keeps up the TAP device through which the kernel reaches a DPDK port's segment. It outlives the
 * process, and so do the addresses and routes that the operator has put on it.
 */
int tap_refresh_twin(struct port *port, struct error *error);

/* While the workers pause. The device stays. */
void tap_close_twin(struct port *port);

/* A twin that no port needs any more would keep its addresses from the card's own interface. */
void tap_remove_former_twins(void);

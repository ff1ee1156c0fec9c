/* TUN and TAP devices, through which packets pass to and from the kernel. Worker 0 reads them. */
#pragma once

#include "dataplane/base/thread.h"

#include <net/if.h>

struct port;

struct tap {
	int fd;
	char name[IFNAMSIZ];
	struct port *port; /* that it is the twin of; NULL for the host device */
};

/* Makes the host device unless it exists: the TUN device braid0, or the first free name after it.
 */
int tap_refresh_host(struct error *error);
const struct tap *tap_host(void);

/*
 * Keeps up the TAP device through which the kernel reaches a DPDK port's segment. It outlives the
 * process, and so do the addresses and routes that the operator has put on it.
 */
int tap_refresh_twin(struct port *port, struct error *error);

/* A twin that no port needs any more would keep its addresses from the card's own interface. */
void tap_remove_former_twins(void);

/* The next packet, or NULL. One from the host device has a blank Ethernet header. */
struct rte_mbuf *tap_read(struct worker *worker, const struct tap *tap);

/* Takes the frame. The host device gets it without its Ethernet header. */
void tap_write(struct worker *worker, const struct tap *tap, struct rte_mbuf *m);

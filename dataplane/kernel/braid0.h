/* The slow path: the TUN device braid0, and the TAP twins of DPDK ports. Worker 0 reads them. */
#pragma once

#include "dataplane/port/port.h"

struct kernel_device;

/* Makes braid0, or the first free name after it. */
int kernel_open(const struct config *config, struct error *error);
const char *kernel_name(void);
unsigned int kernel_ifindex(void);

/* Makes the interface through which the kernel reaches the port's segment. */
int kernel_open_twin(struct port *port, struct error *error);

/* Returns the number of packets read. */
unsigned int kernel_input(struct worker *worker, struct kernel_device *device);

/* Hands the IP packet to the kernel, through braid0. */
void kernel_output(struct worker *worker, struct rte_mbuf *m);
void kernel_twin_output(struct worker *worker, const struct port *port, struct rte_mbuf *m);

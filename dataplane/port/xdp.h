/* Loads xdp.bpf.c onto interfaces. Main thread only. */
#pragma once

#include "dataplane/port/port.h"

struct xdp_program;

/*
 * Attaches natively if the driver can, else generically. The program hangs from a BPF link, so
 * the kernel removes it however this process ends.
 */
struct xdp_program *xdp_attach(const struct port *port, struct error *error);
void xdp_detach(struct xdp_program *program);
bool xdp_is_native(const struct xdp_program *program);
int xdp_add_socket(struct xdp_program *program, unsigned int queue, int fd);

/* The routes that every edge port's program consults. Kept only if `config` has such a port. */
int xdp_routes_init(const struct config *config, struct error *error);
bool xdp_route_set(const struct prefix *prefix, bool to_mesh);
void xdp_route_remove(const struct prefix *prefix);

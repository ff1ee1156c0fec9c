/* Loads xdp.bpf.c onto interfaces. For the slow thread. */
#pragma once

#include "dataplane/port/fast_path.h"
#include "dataplane/port/port.h"

struct xdp_program;

/* Attaches natively if that is asked for and the driver can, else generically. */
struct xdp_program *xdp_attach(const struct port *port, bool try_native, struct error *error);

/* Takes the program off its interface at once. It must still be released. */
void xdp_detach(struct xdp_program *program);

/* Frees it. Unless it was detached, it stays for as long as xdp_link.h says. */
void xdp_release(struct xdp_program *program);

/* 0 if it is no longer attached. */
unsigned int xdp_ifindex(const struct xdp_program *program);
bool xdp_is_native(const struct xdp_program *program);
int xdp_add_socket(struct xdp_program *program, unsigned int queue, int fd);

/* Whether the port's program can ask the driver for a VLAN tag that is no longer in the frame. */
bool xdp_sees_stripped_tags(const struct port *port);

/* The maps that every edge port's program consults. Kept only if `config` has such a port. */
int xdp_routes_init(const struct config *config, struct error *error);
bool xdp_has_routes(void);

/* These are for the mirror's thread. */
bool xdp_route_set(const struct prefix *prefix, uint32_t next_hop);
void xdp_route_remove(const struct prefix *prefix);
void xdp_set_fast_path(bool v4, const struct fast_path *path);

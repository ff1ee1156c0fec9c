/* Opens the configured ports, and follows their devices. The slow thread, once it runs. */
#pragma once

#include "dataplane/port/port.h"

/* Whether some port has no descriptor to sleep on. */
bool ports_need_polling(void);

/*
 * A port that cannot open yet stays down. Fails only if not one of them ever could. The driver of
 * tunnels is given, since it needs higher layers.
 */
int ports_open(const struct config *config, const struct port_config *const at[PORTS_MAX],
	       const struct port_driver *tunnel_driver, struct error *error);

/* Closes it, and gives its device back to the kernel. */
void port_remove(struct port *port);

/* Puts a closed port, or with NULL none, in such a one's place. No other thread may be running. */
void port_init(struct port *port, const struct port_config *config);

/* Ask the kernel about one device or all, and follow them as they come and go. */
void port_refresh(struct port *port);
void ports_refresh(void);

/* Refreshes all after a reload, since one port's fault may be another port. Keeps its ports. */
void ports_follow(const struct config *config);

/* Follows carriers and errors without asking the kernel, and logs new faults. */
void ports_poll(void);
void ports_close(void);

/* The longest frame that buffers must hold: for `mtu`, and for mesh interfaces as they now are. */
unsigned int ports_frame_max(const struct config *config);

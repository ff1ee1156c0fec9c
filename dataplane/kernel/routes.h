/* The main thread's side of routing: it keeps the mesh's prefixes, and instructs the mirror. */
#pragma once

#include "common/config/config.h"
#include "common/ipc/messages.h"

/* Once the ports are open. A prefix that this node announces has its own id as its target. */
int routes_start(const struct config *config, struct error *error);
void routes_stop(void);

void routes_set_mesh(const struct msg_prefix *update);
void routes_set_checked(const struct msg_checked *checked);

/* Passes on what has been set. */
void routes_flush(void);

/* Tells the control plane of every mesh prefix. */
void routes_dump(void);

/* The rest is for the slow thread. */

/* Under `require`, the kernel must never send a site's packets by a wider route, in clear. */
void routes_set_encryption(enum encryption encryption);

/* Passes on any change of the ports, or of braid0. */
void routes_follow_ports(void);

/* Readable when one of the kernel's links has changed, until the news is acknowledged. */
int routes_link_news_fd(void);
void routes_acknowledge_link_news(void);

/*
 * Makes and ends links, and connects their monitors to the ports, the workers and the control
 * plane. Main thread only.
 */
#pragma once

#include "dataplane/base/events.h"
#include "dataplane/link/link.h"

void links_init(const struct config *config, int64_t now_us);

/* Adds its static neighbours. */
void links_add_port(const struct port *port, int64_t now_us);

/* Returns the link that this removes, or NULL once the port has none. */
struct link *links_remove_one(const struct port *port);

/* Returns the link that this removes or replaces, or NULL. */
struct link *links_set_neighbor(const struct msg_neighbor *neighbor, int64_t now_us);

/* For such a link, once no path set names it. Frees it, and all that is queued for it. */
void links_retire(struct link *removed);

void links_set_key(const struct msg_link_key *update);
void links_heard(struct hop hop);
void links_set_rate(const struct msg_link_rate *rate);
void links_count_frames(const struct msg_link_frames *frames);

void links_echo_returned(const struct event *event);

/* Follows the ports, sends echoes, and reports changes of state. Returns when to call again. */
int64_t links_run(int64_t now_us);

/* Reports the load of the links that carry traffic, and now and then of the rest. */
void links_measure(int64_t now_us, bool all);

/* Tells the control plane of every neighbour. */
void links_dump(void);

/* When data last crossed any link. */
int64_t links_last_traffic_us(void);

/* Connects the link monitor to the ports, the workers and the control plane. Main thread only. */
#pragma once

#include "dataplane/base/events.h"

/* Adds the static neighbours. */
void links_init(const struct config *config, int64_t now_us);

void links_set_neighbor(const struct msg_neighbor *neighbor, int64_t now_us);
void links_set_key(const struct msg_link_key *key, int64_t now_us);
void links_heard(struct hop hop);
void links_set_rate(const struct msg_link_rate *rate);
void links_count_frames(const struct msg_link_frames *frames);

/* Takes up changes of the ports' carriers, addresses, MTUs and rates. */
void links_follow_ports(int64_t now_us);

void links_echo_returned(const struct event *event);

/* Sends the echoes that are due, and reports changes of state. Returns when to call again. */
int64_t links_run(int64_t now_us);

/* Reports the load of the links that carry traffic, and now and then of the rest. */
void links_measure(int64_t now_us, bool all);

/* Tells the control plane of every neighbour. */
void links_dump(void);

/* When data last crossed any link. */
int64_t links_last_traffic_us(void);

/*
 * Sends an edge interface's frames. Unlike AF_XDP, a packet socket takes super-packets. All frames
 * go this one way, through the interface's qdisc, so that a flow stays in order. A radio's frames
 * take it too, if they have a priority, which AF_XDP cannot give to a single frame.
 */
#pragma once

#include "dataplane/base/thread.h"
#include "dataplane/port/send_errors.h"

/* It receives nothing. Returns -1 with errno set. */
int packet_socket_open(unsigned int ifindex);

/* The 802.11 user priority of what it sends from now on. */
void packet_socket_set_priority(int fd, unsigned int priority);

/* Takes all the frames, of which there are at most BURST, and counts those that it loses. */
void packet_socket_transmit(struct worker *worker, int fd, struct rte_mbuf **burst,
			    unsigned int count, struct send_errors *errors);

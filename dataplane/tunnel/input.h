/* Turns a tunnel's datagrams into frames, on the worker that reads a socket. */
#pragma once

#include "dataplane/base/thread.h"
#include "dataplane/tunnel/classify.h"
#include "dataplane/tunnel/socket.h"

struct tunnel_input {
	const struct udp_socket *socket;
	struct classifier *classifier;
	uint8_t port;
	unsigned int mesh_ifindex; /* braid0's, which the slow thread keeps up to date */

	struct run runs[SOCKET_BATCH];
	unsigned int run_count, next_run;
	size_t offset; /* of the next datagram in that run */

	uint8_t room[SOCKET_BATCH][UINT16_MAX + 1];
};

/* Gives up to SHORT_BURST frames, and posts each struct tunnel_event as an EVENT_TUNNEL's mbuf. */
unsigned int tunnel_input_receive(struct worker *worker, struct tunnel_input *input,
				  struct rte_mbuf **burst);

/* Turns frames into a tunnel's datagrams. Each worker has one of its own. */
#pragma once

#include "dataplane/base/thread.h"
#include "dataplane/port/send_errors.h"
#include "dataplane/tunnel/peers.h"
#include "dataplane/tunnel/socket.h"

struct tunnel_output {
	struct tunnel_peers *peers;
	const struct udp_socket *socket;
	struct send_errors *errors;
	int64_t singly_until_us; /* while the kernel refuses to cut runs up */

	struct run runs[SOCKET_BATCH];
	struct tunnel_peer *receivers[SOCKET_BATCH];
	unsigned int run_count;
	bool ends_in_data;
	size_t used;
	uint8_t room[2 * RUN_BYTES_MAX];
};

/* Takes all the frames. Each peer gets a copy of a broadcast. */
void tunnel_output_transmit(struct worker *worker, struct tunnel_output *output,
			    struct rte_mbuf **burst, unsigned int count, bool with_ecn);

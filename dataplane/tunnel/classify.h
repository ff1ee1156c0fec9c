/* Decides what a datagram is, and opens it. The workers run it, and it does no I/O. */
#pragma once

#include "dataplane/tunnel/peers.h"

#include <pthread.h>

struct classifier {
	struct tunnel_peers *peers;
	bool listens;
	pthread_mutex_t lock; /* of the rest, which no frame needs; all zeroes is unlocked */
	struct budget signals;
	struct exchange_guard guard;
};

/* What is left to the slow thread. */
struct tunnel_event {
	uint8_t kind; /* of the datagram */
	struct tunnel_arrival arrival;
	struct tunnel_handshake handshake;
};

struct classified {
	const struct mac *sender; /* if it holds a frame, which now lies open behind its header */
	bool has_event;
	struct tunnel_event event;
};

/* A drop may be that of the event alone, so the result counts in any case. */
enum drop classify_datagram(struct classifier *classifier, uint8_t *datagram, size_t size,
			    const struct tunnel_path *from, int64_t now_us,
			    struct classified *result);

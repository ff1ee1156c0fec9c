/* Decides what a datagram is, and opens it. The port's worker runs it, and it does no I/O. */
#pragma once

#include "dataplane/tunnel/roster.h"

#define HANDSHAKES_REMEMBERED 4096

struct intake {
	struct roster *roster;
	bool listens;
	struct budget handshakes, signals;
	uint64_t handshake_tags[HANDSHAKES_REMEMBERED];
};

/* What is left to the main thread. */
struct tunnel_event {
	uint8_t kind; /* of the datagram */
	struct tunnel_news news;
	struct tunnel_handshake handshake;
};

struct intake_result {
	const struct mac *sender; /* if it holds a frame, which now lies open behind its header */
	bool has_event;
	struct tunnel_event event;
};

/* A drop may be that of the event alone, so the result counts in any case. */
enum drop intake_datagram(struct intake *intake, uint8_t *datagram, size_t size,
			  const struct tunnel_path *from, int64_t now_us,
			  struct intake_result *result);

/*
 * How to send on a link, from what its echoes have shown: whether it needs a shaper, how many bytes
 * may be in flight, and whether its loss is repaired.
 */
#pragma once

#include "common/link/echo.h"

/* Starts zeroed. */
struct sending {
	bool needs_shaper; /* even if its port has no rate */
	bool asks_repair;
	bool grants_repair;
	int64_t lossy_us, peer_asked_us; /* when each was last so */
};

/* What the shaper is to do until it is told otherwise. */
struct pacing {
	double rate_bps;
	double ceiling_bps; /* at which a byte takes up the port's time */
	/* Until this time, data waits while the count of bytes sent is at the limit. */
	int64_t limit_until_us;
	uint32_t sent_limit_bytes;
	double reserve_bytes; /* as in `struct codel` */
	bool paused;          /* traffic that has another path should take it for now */
	bool numbers_frames;  /* for the neighbour to ask for again */
	bool awaits_numbers;  /* in the neighbour's frames */
	int64_t round_trip_us;
	uint8_t slower_echoes; /* as our answers ask of the neighbour */
};

struct sending_context {
	bool has_rate; /* the port, from its configuration */
	bool may_repair;
	bool peer_asks_repair;
};

void sending_update(struct sending *sending, const struct echo_session *echo,
		    struct sending_context context, int64_t now_us);

/* The limit is on the count that the echoes were written with. */
struct pacing sending_pacing(const struct sending *sending, const struct echo_session *echo,
			     int64_t now_us);

bool sending_repairs(const struct sending *sending, const struct echo_session *echo);

/* The loss that flows see. */
double sending_flow_loss(const struct sending *sending, const struct echo_session *echo);

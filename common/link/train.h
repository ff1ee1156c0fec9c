/*
 * The rate of a link that no load tests, from packet trains.
 *
 * A low estimate keeps traffic away, and so would preserve itself. A new link's ceiling may be no
 * more than its port's speed. So padding is sent at once between two echoes, and the gap between
 * their arrivals gives the rate. The train doubles each round trip until that gap is clear.
 */
#pragma once

#include "common/link/capacity.h"

struct train {
	int64_t sent_us; /* of the last train */
	bool is_out;     /* its last echo has yet to come back */
	bool repeats;    /* the next is due at once */
	bool may_grow;
	unsigned int bytes, losses;
	unsigned int slow_count; /* trains in a row that say less than the estimate */
	double slow_bps;         /* the most that they say */

	bool has_head;
	uint32_t head_us, head_bytes;
};

void train_init(struct train *train);

/* How many bytes of padding to send now, if any. */
unsigned int train_run(struct train *train, const struct capacity *capacity, int64_t now_us);

/* The stamps on the echo before the padding, and on the one after it. */
void train_read_head(struct train *train, uint32_t received_us, uint32_t received_bytes);
void train_read_tail(struct train *train, struct capacity *capacity, uint32_t received_us,
		     uint32_t received_bytes);

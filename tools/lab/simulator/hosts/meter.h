/* What the receivers of one item of traffic have seen. */
#pragma once

#include "common/base/util.h"

#include <jansson.h>

struct meter {
	int64_t from_us, until_us; /* what is counted, but for the series */
	int64_t interval_us;       /* of the series, which spans the run */
	size_t interval_count;
	uint64_t *series_bytes;

	uint64_t bytes, sent, received, reordered;
	int64_t last_us, longest_gap_us;
	int64_t *delays_us; /* one for each that was received */
};

void meter_init(struct meter *meter, int64_t from_us, int64_t until_us, int64_t interval_us,
		int64_t end_us);

/* Payload has reached the application. */
void meter_add_bytes(struct meter *meter, uint64_t bytes);

/* A datagram, a ping or a transfer begins, and ends. Both count by when it began. */
void meter_add_sent(struct meter *meter);
void meter_add_received(struct meter *meter, int64_t sent_us);

json_t *meter_report(struct meter *meter);

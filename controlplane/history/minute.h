/* One minute of a node's past: a record of the history file, as docs/formats.md specifies it. */
#pragma once

#include "common/base/util.h"
#include "common/config/limits.h"

#define HISTORY_LINKS_MAX 256
#define MINUTE_EVENTS_MAX 16
#define MINUTE_S 60

/* The figures are means over the time in which the link was not down. */
struct link_minute {
	char port[PORT_NAME_SIZE];
	uint16_t node;
	uint8_t down_s, held_s;
	float rate_bps, tx_bps, rx_bps, delay_us;
	float load, loss;
};

struct past_event {
	uint8_t second;
	char kind[16], text[200];
};

struct minute_time {
	uint32_t run;      /* random, and new at each start */
	uint32_t uptime_s; /* at its end, on a clock that holds only within the run */
	int64_t wall_s;    /* the same on the box's clock, which may be wrong */
	uint8_t seconds;   /* fewer in a run's last */
};

struct minute {
	struct minute_time time;
	uint16_t link_count, links_left_out, events_left_out;
	uint8_t event_count;
	struct link_minute links[HISTORY_LINKS_MAX];
	struct past_event events[MINUTE_EVENTS_MAX];
};

/* A minute as the file has it. */
struct packed_minute {
	struct minute_time time;
	size_t size;
	uint8_t bytes[];
};

/* The caller frees each result. */
struct packed_minute *minute_pack(const struct minute *minute);

/* The next sound record at or after `*at`, which is moved past it. NULL at the end. */
struct packed_minute *minute_find(const uint8_t **at, const uint8_t *end);

void minute_unpack(const struct packed_minute *packed, struct minute *minute);

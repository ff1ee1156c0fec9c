/* What is asked of a node's history. The core carries it and the answer, and reads neither. */
#pragma once

#include <stdint.h>

#define HISTORY_SPAN_MAX_S (366 * 86400)
#define HISTORY_POINTS_MAX 5760

struct history_query {
	int64_t now_s;             /* on the asker's clock, which the answer then uses */
	uint32_t since_s, until_s; /* before now */
	uint16_t neighbor;         /* only the links to it, or 0 for all */
	uint16_t points;           /* in all links' series together, or 0 for none */
};

struct history_request {
	uint16_t node;
	struct history_query query;
	uint64_t ticket; /* tells one request from another, and is not 0 */
	int64_t asked_us;
};

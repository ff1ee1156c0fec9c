/* The `subscribers` section: who is one customer, and what each has paid for. */
#pragma once

#include "common/base/address.h"
#include "common/base/json_field.h"
#include "common/config/limits.h"

#define SUBSCRIBER_NAME_SIZE 64

/* As the subscriber sees it */
enum direction {
	DOWN,
	UP,
	DIRECTIONS
};

struct subscriber_config {
	uint64_t id; /* a hash of the name, which is how the data plane knows it */
	const char *name;
	uint32_t position;              /* in the file */
	uint64_t rates_bps[DIRECTIONS]; /* 0: there is no limit */
};

struct subscriber_list {
	uint32_t count, prefix_count;
	struct subscriber_config *by_id;
	struct subscriber_prefix {
		struct prefix prefix;
		uint32_t number; /* in `by_id` */
	} * prefixes;            /* in the order of their bytes */
};

void subscriber_list_read(struct subscriber_list *list, struct field section);
void subscriber_list_free(struct subscriber_list *list);

/* NULL if there is none. */
const struct subscriber_config *subscriber_list_find(const struct subscriber_list *list,
						     uint64_t id);

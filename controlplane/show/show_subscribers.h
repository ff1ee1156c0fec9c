#pragma once

#include "controlplane/show/show.h"

/* A plain copy, which outlasts the configuration. */
struct subscriber_sample {
	struct msg_subscriber_use use;
	uint64_t plans_bps[DIRECTIONS];
	char name[SUBSCRIBER_NAME_SIZE];
};

json_t *show_subscribers(const struct daemon *daemon);

/* One for each configured subscriber, in no order. The caller frees them. */
struct subscriber_sample *subscriber_samples(const struct daemon *daemon);

/* As a row of `show subscribers`. */
json_t *subscriber_sample_json(const struct subscriber_sample *sample);

/* The `redistribute` section: which of the kernel's routes a node announces. */
#pragma once

#include "common/base/address.h"
#include "common/base/json_field.h"

#define REDISTRIBUTE_RULES_MAX 64

struct redistribute_rule {
	bool protocols[UINT8_MAX + 1]; /* a name may stand for several numbers */
	uint32_t table;
	struct prefix prefix; /* family 0: any */
};

struct redistribute_config {
	bool is_border; /* the section is there, if only empty */
	bool is_hidden; /* from a daemon that can match neither a route's protocol nor its metric */
	unsigned int count;
	struct redistribute_rule rules[REDISTRIBUTE_RULES_MAX];
};

void redistribute_config_read(struct redistribute_config *config, struct field list);

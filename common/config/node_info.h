/* What a node tells the mesh of itself, for people to read. */
#pragma once

#include "common/base/json_field.h"

#define NODE_NAME_MAX 63
#define UNITS_PER_DEGREE 1000000

struct node_info {
	char name[NODE_NAME_MAX + 1]; /* any UTF-8; empty if it has none */
	bool has_location;
	int32_t latitude, longitude; /* in UNITS_PER_DEGREE */
};

/* From the `node` section. */
struct node_info node_info_from_config(struct field node);

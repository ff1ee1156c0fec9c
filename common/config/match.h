/* The packets that a policy rule applies to. */
#pragma once

#include "common/base/address.h"

/* Rule 0 stands for the default policy, and the configured rules count from 1. */
#define RULES_MAX 255

struct port_range {
	uint16_t first, last;
};

struct match {
	struct prefix source, destination; /* family 0: any */
	int16_t protocol, dscp;            /* -1: any */
	struct port_range source_port, destination_port;
};

#define MATCH_ANY                                       \
	((struct match){.protocol = -1,                 \
			.dscp = -1,                     \
			.source_port = {0, UINT16_MAX}, \
			.destination_port = {0, UINT16_MAX}})

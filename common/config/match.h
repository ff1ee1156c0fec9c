/* The packets that a policy rule applies to. */
#pragma once

#include "common/base/address.h"
#include "common/config/limits.h"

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

/* The only gateways that a rule's traffic may take. All may serve while the list is empty. */
struct gateway_list {
	uint16_t count, nodes[RULE_GATEWAYS_MAX];
};

static inline bool gateway_list_allows(const struct gateway_list *list, uint16_t node)
{
	for (unsigned int i = 0; i < list->count; i++)
		if (list->nodes[i] == node)
			return true;
	return list->count == 0;
}

#define MATCH_ANY                                       \
	((struct match){.protocol = -1,                 \
			.dscp = -1,                     \
			.source_port = {0, UINT16_MAX}, \
			.destination_port = {0, UINT16_MAX}})

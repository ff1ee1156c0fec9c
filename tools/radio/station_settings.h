/* What a station is made from. */
#pragma once

#include "tools/radio/scenario.h"

/* No hook may call back into the station. */
struct station_hooks {
	/* A frame from its Ethernet header on. */
	void (*transmit)(void *context, const uint8_t *frame, size_t size);
	void (*deliver)(void *context, const uint8_t *packet, size_t size);
	unsigned int (*queue_packets)(void *context);
	void *context;
};

struct station_settings {
	uint16_t id;
	uint8_t mac[6];
	uint32_t address, gateway_address; /* to announce; the second may be 0 */
	double bit_rate_bps;
	uint16_t mtu;
	unsigned int queue_limit;
	uint64_t seed;
	const struct policy_config *policy;
	struct station_hooks hooks;
};

/* The `tunnel` section of a port. */
#pragma once

#include "common/base/json_field.h"

#define TUNNEL_DIALS_MAX 16
#define HOST_NAME_SIZE 254

struct tunnel_config {
	uint16_t listen; /* 0: it only dials, from a port that the kernel picks */
	const char *via; /* or NULL */
	unsigned int dial_count;
	struct dial_config {
		const char *text;
		char host[HOST_NAME_SIZE]; /* a name, or an address without brackets */
		uint16_t port;
	} dials[TUNNEL_DIALS_MAX];
};

/* Whether it may have many links, which each take a route of their own across the Internet. */
static inline bool tunnel_is_hub(const struct tunnel_config *tunnel)
{
	return tunnel->listen != 0 || tunnel->dial_count > 1;
}

/* Reads all but `via`. */
void tunnel_config_read(struct tunnel_config *tunnel, struct field section);

/* The place of the dial that has the same host and port, or -1. */
int tunnel_config_find_dial(const struct tunnel_config *tunnel, const struct dial_config *dial);

/* Whether the two would need the same socket. */
bool tunnel_configs_clash(const struct tunnel_config *a, const struct tunnel_config *b);

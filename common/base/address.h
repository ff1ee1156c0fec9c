/* Ethernet addresses and IP prefixes. */
#pragma once

#include "common/base/util.h"

#include <string.h>

#define MAC_TEXT_SIZE 18
#define PREFIX_TEXT_SIZE 52

struct mac {
	uint8_t bytes[6];
};

#define MAC_BROADCAST ((struct mac){{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}})

/* Has no padding and no bits beyond `length`, so it can be a table's key. */
struct prefix {
	uint8_t family; /* 4 or 6 */
	uint8_t address[16];
	uint8_t length;
};

static inline bool mac_equal(const struct mac *a, const struct mac *b)
{
	return memcmp(a, b, sizeof(*a)) == 0;
}

static inline bool mac_is_group(const struct mac *mac)
{
	return mac->bytes[0] & 1;
}

static inline unsigned int address_size(uint8_t family)
{
	return family == 4 ? 4 : 16;
}

bool mac_parse(struct mac *mac, const char *text);
const char *mac_format(const struct mac *mac, char text[MAC_TEXT_SIZE]);

/* Clears the address's bits beyond `length`. */
struct prefix prefix_make(uint8_t family, const void *address, unsigned int length);

enum prefix_syntax {
	PREFIX_OK,
	PREFIX_MALFORMED,
	PREFIX_HOST_BITS, /* `prefix` holds what was probably meant */
};

/* An address without a length is a host prefix. */
enum prefix_syntax prefix_parse(struct prefix *prefix, const char *text);
const char *prefix_format(const struct prefix *prefix, char text[PREFIX_TEXT_SIZE]);
bool prefix_covers(const struct prefix *outer, const struct prefix *inner);

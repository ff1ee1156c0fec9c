#include "common/base/address.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>

bool mac_parse(struct mac *mac, const char *text)
{
	if (strlen(text) != MAC_TEXT_SIZE - 1)
		return false;
	for (size_t i = 0; i < sizeof(mac->bytes); i++) {
		const char *pair = text + 3 * i;

		if (!isxdigit((unsigned char)pair[0]) || !isxdigit((unsigned char)pair[1]) ||
		    strchr(":-", pair[2]) == NULL)
			return false;
		mac->bytes[i] = strtoul(pair, NULL, 16);
	}
	return true;
}

const char *mac_format(const struct mac *mac, char text[MAC_TEXT_SIZE])
{
	const uint8_t *b = mac->bytes;

	snprintf(text, MAC_TEXT_SIZE, "%02x:%02x:%02x:%02x:%02x:%02x", b[0], b[1], b[2], b[3], b[4],
		 b[5]);
	return text;
}

struct prefix prefix_make(uint8_t family, const void *address, unsigned int length)
{
	struct prefix prefix = {.family = family, .length = length};

	memcpy(prefix.address, address, (length + 7) / 8);
	if (length % 8 != 0)
		prefix.address[length / 8] &= 0xff00 >> (length % 8);
	return prefix;
}

enum prefix_syntax prefix_parse(struct prefix *prefix, const char *text)
{
	uint8_t family = strchr(text, ':') != NULL ? 6 : 4;
	unsigned long length = address_size(family) * 8UL;
	size_t host_size = strcspn(text, "/");
	char host[INET6_ADDRSTRLEN] = "";
	uint8_t address[16] = {0};

	if (host_size >= sizeof(host))
		return PREFIX_MALFORMED;
	memcpy(host, text, host_size);
	if (inet_pton(family == 4 ? AF_INET : AF_INET6, host, address) != 1)
		return PREFIX_MALFORMED;
	if (text[host_size] == '/') {
		const char *digits = text + host_size + 1;
		char *end;
		unsigned long given = strtoul(digits, &end, 10);

		if (!isdigit((unsigned char)*digits) || *end != '\0' || given > length)
			return PREFIX_MALFORMED;
		length = given;
	}
	*prefix = prefix_make(family, address, length);
	return memcmp(prefix->address, address, sizeof(address)) == 0 ? PREFIX_OK
								      : PREFIX_HOST_BITS;
}

const char *prefix_format(const struct prefix *prefix, char text[PREFIX_TEXT_SIZE])
{
	char host[INET6_ADDRSTRLEN];

	inet_ntop(prefix->family == 4 ? AF_INET : AF_INET6, prefix->address, host, sizeof(host));
	snprintf(text, PREFIX_TEXT_SIZE, "%s/%u", host, prefix->length);
	return text;
}

bool prefix_covers(const struct prefix *outer, const struct prefix *inner)
{
	struct prefix cut = prefix_make(inner->family, inner->address, outer->length);

	return outer->length <= inner->length && memcmp(&cut, outer, sizeof(cut)) == 0;
}

#include "common/config/values.h"

struct prefix config_read_prefix(struct field field)
{
	const char *text = field_string(field, 256, NULL);
	struct prefix prefix = {0};
	char meant[PREFIX_TEXT_SIZE];

	switch (text != NULL ? prefix_parse(&prefix, text) : PREFIX_OK) {
	case PREFIX_OK:
		break;
	case PREFIX_MALFORMED:
		field_fail(field,
			   "\"%s\" is not a prefix; write it like 192.0.2.0/24 or 2001:db8::/48",
			   text);
		break;
	case PREFIX_HOST_BITS:
		field_fail(field, "\"%s\" has bits set beyond its length; did you mean \"%s\"?",
			   text, prefix_format(&prefix, meant));
		break;
	}
	return prefix;
}

uint64_t config_read_rate(struct field mbps)
{
	return (uint64_t)(1e6 * field_number(mbps, 0.01, 1e6, 0) + 0.5);
}

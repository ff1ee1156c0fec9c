#include "common/kernel/martians.h"

static const char *const martians[] = {
	"0.0.0.0/8",      /* RFC 1812 5.3.7: network 0 */
	"127.0.0.0/8",    /* RFC 1812 5.3.7: loopback */
	"169.254.0.0/16", /* RFC 3927 7: link-local */
	"224.0.0.0/3",    /* RFC 1812 5.3.7: multicast, class E and the limited broadcast */
	"::/16",          /* RFC 4291 2.5.2, 2.5.3 and 2.5.5: unspecified, loopback, mapped IPv4 */
	"fe80::/10",      /* RFC 4291 2.5.6: link-local */
	"ff00::/8",       /* RFC 4291 2.7: multicast */
};

bool martian_prefix(size_t index, struct prefix *prefix)
{
	return index < ARRAY_SIZE(martians) && prefix_parse(prefix, martians[index]) == PREFIX_OK;
}

bool is_martian_prefix(const struct prefix *prefix)
{
	struct prefix martian;

	for (size_t i = 0; martian_prefix(i, &martian); i++)
		if (memcmp(&martian, prefix, sizeof(martian)) == 0)
			return true;
	return false;
}

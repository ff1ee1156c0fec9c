#include "common/base/table.h"
#include "dataplane/base/prefix_map.h"
#include "tests/unit/base/unit.h"

/* Few values for each byte, so that prefixes nest, touch, and reach the first and last address. */
static struct prefix random_prefix(uint64_t *random, bool is_host)
{
	static const uint8_t values[] = {0, 0, 0x80, 0xfe, 0xff, 0xff};
	const uint8_t family = below(random, 2) ? 4 : 6, bits = 8 * address_size(family);
	uint8_t address[16];

	for (size_t i = 0; i < sizeof(address); i++)
		address[i] = i > 2 && i < 15 ? address[2] : values[below(random, sizeof(values))];
	return prefix_make(family, address, is_host ? bits : below(random, bits + 1));
}

TEST(the_longest_prefix_is_found_as_a_search_of_all_would)
{
	uint64_t random = 1;

	for (uint32_t count = 0; count < 200; count++) {
		struct table all = TABLE_OF(struct prefix_value, prefix, count);
		struct prefix_value sorted[200], *each;
		struct prefix_map *map;

		for (uint32_t value = 1; value <= count; value++) {
			const struct prefix prefix = random_prefix(&random, false);

			((struct prefix_value *)table_get(&all, &prefix))->value = value;
		}
		TABLE_FOREACH(each, &all)
			sorted[each_at] = *each;
		map = prefix_map_create(sorted, all.count);
		for (int i = 0; i < 100; i++) {
			const struct prefix host = random_prefix(&random, true);
			uint32_t expected = 0;

			TABLE_FOREACH(each, &all)
				expected = prefix_covers(&each->prefix, &host) ? each->value
									       : expected;
			assert_int_equal(prefix_map_find(map, host.address, host.family == 4),
					 expected);
		}
		free(map);
		table_clear(&all);
	}
}

RUN(T(the_longest_prefix_is_found_as_a_search_of_all_would))

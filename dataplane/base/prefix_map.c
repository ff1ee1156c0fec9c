#include "dataplane/base/prefix_map.h"

#include <endian.h>

#define ADDRESS_BITS 128

/* Each family's addresses, cut into ranges. A range ends where the next begins. */
struct prefix_map {
	size_t ends[2]; /* of IPv4's ranges, and of IPv6's, which follow */
	struct range {
		__uint128_t first;
		uint32_t value;
	} ranges[];
};

/* An IPv4 address takes the top bits. */
static __uint128_t number_of(const void *address, bool v4)
{
	uint64_t halves[2];
	uint32_t word;

	if (v4) {
		memcpy(&word, address, sizeof(word));
		return (__uint128_t)be32toh(word) << (ADDRESS_BITS - 32);
	}
	memcpy(halves, address, sizeof(halves));
	return (__uint128_t)be64toh(halves[0]) << 64 | be64toh(halves[1]);
}

static __uint128_t last_of(const struct prefix *prefix)
{
	return number_of(prefix->address, false) |
	       (prefix->length < ADDRESS_BITS ? ~(__uint128_t)0 >> prefix->length : 0);
}

static bool is_inside(const struct prefix *inner, const struct prefix *outer)
{
	return inner->length > outer->length && prefix_covers(outer, inner);
}

/* Returns the end of what it has added. Of ranges that begin alike, the last counts. */
static struct range *add_family(struct range *range, uint8_t family,
				const struct prefix_value *sorted, size_t count)
{
	const struct prefix_value *around[ADDRESS_BITS + 1];
	size_t depth = 0;

	*range++ = (struct range){0};
	for (size_t i = 0; i <= count; i++) {
		if (i < count && sorted[i].prefix.family != family)
			continue;
		while (depth > 0 &&
		       (i == count || !is_inside(&sorted[i].prefix, &around[depth - 1]->prefix))) {
			const __uint128_t after = last_of(&around[--depth]->prefix) + 1;

			if (after != 0)
				*range++ = (struct range){after,
							  depth > 0 ? around[depth - 1]->value : 0};
		}
		if (i == count)
			break;
		around[depth++] = &sorted[i];
		*range++ =
			(struct range){number_of(sorted[i].prefix.address, false), sorted[i].value};
	}
	return range;
}

struct prefix_map *prefix_map_create(const struct prefix_value *sorted, size_t count)
{
	struct prefix_map *map = xcalloc(1, sizeof(*map) + 2 * (count + 1) * sizeof(struct range));

	map->ends[0] = add_family(map->ranges, 4, sorted, count) - map->ranges;
	map->ends[1] = add_family(map->ranges + map->ends[0], 6, sorted, count) - map->ranges;
	return map;
}

uint32_t prefix_map_find(const struct prefix_map *map, const void *address, bool v4)
{
	const __uint128_t number = number_of(address, v4);
	const struct range *range;
	size_t count;

	if (map == NULL)
		return 0;
	range = map->ranges + (v4 ? 0 : map->ends[0]);
	count = v4 ? map->ends[0] : map->ends[1] - map->ends[0];
	while (count > 1) {
		range += range[count / 2].first <= number ? count / 2 : 0;
		count -= count / 2;
	}
	return range->value;
}

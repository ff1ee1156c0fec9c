#include "common/wire/wire.h"

bool route_equal(const struct route *a, const struct route *b)
{
	return a->count == b->count && memcmp(a->hops, b->hops, a->count * sizeof(a->hops[0])) == 0;
}

bool route_visits(const struct route *route, uint16_t node)
{
	for (unsigned int i = 0; i < route->count; i++)
		if (route->hops[i].node == node)
			return true;
	return false;
}

uint64_t route_hash(const struct route *route)
{
	uint64_t hash = route->count;

	for (unsigned int i = 0; i < route->count; i++) {
		struct hop hop = route->hops[i];

		hash = mix64(hash ^
			     ((uint64_t)hop.node << 32 | hop.tx_port << 16 | hop.rx_port << 8));
	}
	return hash;
}

struct route route_reverse(const struct route *route, uint16_t source, unsigned int count)
{
	struct route back = {.count = count};

	for (unsigned int i = 0; i < count; i++)
		back.hops[count - 1 - i] =
			hop_reverse(route->hops[i], route_sender(route, source, i));
	return back;
}

size_t wire_build(struct wire_header *header, enum payload_type type, uint16_t source,
		  const struct route *route)
{
	*header = (struct wire_header){
		.version = WIRE_VERSION,
		.payload_type = type,
		.hop_count = route->count,
		.source_be = htobe16(source),
	};
	for (unsigned int i = 0; i < route->count; i++)
		header->hops[i] = hop_to_wire(route->hops[i]);
	return WIRE_HEADER_SIZE(route->count);
}

/* The packet loops' shortcuts, against the general code that they stand in for, on random input. */
#include "dataplane/ip/flow.h"
#include "dataplane/mesh/route_cache.h"
#include "tests/unit/base/unit.h"

#define SELF 7

static void fill(uint64_t *random, uint8_t *bytes, size_t size)
{
	for (size_t i = 0; i < size; i++)
		bytes[i] = random_next(random);
}

/* Returns the length of a sound frame that SELF must relay. */
static unsigned int random_frame(uint64_t *random, uint8_t frame[FRAME_MAX], unsigned int hops)
{
	struct wire_header *header = (void *)(frame + sizeof(struct ethernet));
	struct route route = {.count = hops};
	const unsigned int at = below(random, hops - 1), payload = below(random, 100);
	size_t size;

	fill(random, frame, 256);
	for (unsigned int i = 0; i < hops; i++)
		route.hops[i] = (struct hop){i == at ? SELF : 100 + i, 1, 2};
	size = wire_build(header, PAYLOAD_IPV4, 99, &route);
	header->hop_pointer = at;
	header->payload_length_be = htobe16(payload);
	return sizeof(struct ethernet) + size + payload;
}

/* Whether the full checks pass, and every field that decides a frame's way is the same. */
static bool goes_the_same_way(const uint8_t *first, const uint8_t *frame, unsigned int length)
{
	const struct wire_header *header = (const void *)(frame + sizeof(struct ethernet));
	struct wire_header fixed = *(const struct wire_header *)(first + sizeof(struct ethernet));
	const size_t hops_at = sizeof(struct ethernet) + sizeof(fixed);

	fixed.host = header->host;
	fixed.traffic_class = header->traffic_class;
	fixed.flow_hash_be = header->flow_hash_be;
	fixed.payload_length_be = header->payload_length_be;
	return length <= FRAME_MAX && length >= sizeof(struct ethernet) &&
	       wire_check_size(header, length - sizeof(struct ethernet)) == DROP_NONE &&
	       wire_check_route(header, htobe16(SELF)) == DROP_NONE &&
	       memcmp(first, frame, sizeof(struct ethernet)) == 0 &&
	       memcmp(&fixed, header, sizeof(fixed)) == 0 &&
	       memcmp(first + hops_at, frame + hops_at,
		      fixed.hop_count * sizeof(struct wire_hop)) == 0;
}

TEST(the_route_cache_is_hit_just_when_the_full_check_would_send_a_frame_the_same_way)
{
	uint64_t random = 1;
	unsigned int hits = 0;

	for (int i = 0; i < 50000; i++) {
		const unsigned int hops = 2 + below(&random, ROUTE_MAX_HOPS - 1);
		uint8_t first[FRAME_MAX] = {0}, frame[FRAME_MAX];
		unsigned int length = random_frame(&random, first, hops);
		struct route_cache cache;
		bool hit;

		memcpy(frame, first, sizeof(frame));
		frame[below(&random, length)] ^= 1U << below(&random, 8);
		if (below(&random, 4) == 0)
			length = below(&random, 2) ? below(&random, 2 * FRAME_MAX) : length - 1;
		if (hops <= 4)
			route_cache_fill(&cache, (const void *)first, FRAME_MAX, 4);
		else
			route_cache_fill(&cache, (const void *)first, FRAME_MAX, ROUTE_MAX_HOPS);
		hit = route_cache_hit(&cache, (const void *)frame, length);
		assert_int_equal(hit, goes_the_same_way(first, frame, length));
		hits += hit;
	}
	assert_in_range(hits, 5000, 45000);
}

static void random_packet(uint64_t *random, uint8_t *packet, bool v4)
{
	const uint8_t protocol = below(random, 2) ? IPPROTO_TCP : IPPROTO_UDP;

	fill(random, packet, 64);
	packet[0] = v4 ? RTE_IPV4_VHL_DEF : 0x60;
	packet[v4 ? offsetof(struct rte_ipv4_hdr, next_proto_id)
		  : offsetof(struct rte_ipv6_hdr, proto)] = protocol;
	if (v4)
		((struct rte_ipv4_hdr *)packet)->fragment_offset = 0;
}

static void swap(uint8_t *pair, size_t size)
{
	uint8_t first[sizeof(struct in6_addr)];

	memcpy(first, pair, size);
	memcpy(pair, pair + size, size);
	memcpy(pair + size, first, size);
}

/* Were any of these to differ, a connection would meet two pins. */
TEST(a_connection_has_one_hash_in_the_short_loop_in_general_code_in_answers_and_in_errors)
{
	static struct worker worker;
	uint64_t random = 2;

	for (int i = 0; i < 20000; i++) {
		const bool v4 = i % 2;
		const unsigned int size = ip_header_size(v4);
		_Alignas(8) uint8_t packet[64], error[128] = {0};
		uint8_t *answer = error + size + 8;
		struct flow simple, general;

		random_packet(&random, packet, v4);
		flow_parse_simple(&simple, packet, v4, sizeof(packet));
		flow_parse(&worker, &general, packet, sizeof(packet));
		general.kind &= ~(FLOW_SYN | FLOW_OPENING);
		assert_memory_equal(&simple.head, &general.head, sizeof(simple.head));
		assert_int_equal(simple.hash, general.hash);

		memcpy(answer, packet, sizeof(packet));
		swap(answer + (v4 ? 12 : 8), v4 ? 4 : 16);
		swap(answer + size, 2);
		assert_int_equal(flow_hash_simple(answer, v4, true), simple.hash);

		error[0] = packet[0];
		error[v4 ? 9 : 6] = v4 ? IPPROTO_ICMP : IPPROTO_ICMPV6;
		error[size] = 3;
		flow_parse(&worker, &general, error, 2 * size + 8 + 8);
		assert_int_equal(general.hash, simple.hash);
	}
}

RUN(T(the_route_cache_is_hit_just_when_the_full_check_would_send_a_frame_the_same_way),
    T(a_connection_has_one_hash_in_the_short_loop_in_general_code_in_answers_and_in_errors))

#include "common/wire/wire.h"
#include "tests/unit/base/unit.h"

static struct route random_route(uint64_t *random, unsigned int ids)
{
	struct route route = {.count = 1 + below(random, ROUTE_MAX_HOPS)};

	for (unsigned int i = 0; i < route.count; i++)
		route.hops[i] =
			(struct hop){1 + below(random, ids), below(random, 3), below(random, 3)};
	return route;
}

TEST(the_header_is_laid_out_as_documented)
{
	const uint8_t expected[] = {1, 2, 0, 0, 2, 0, 1, 2, 0,    0,    0, 0,
				    0, 0, 0, 0, 0, 7, 1, 3, 0xff, 0xfe, 0, 0};
	uint8_t built[sizeof(expected)];

	assert_int_equal(wire_build((void *)built, PAYLOAD_IPV6, 0x102,
				    &(struct route){2, {{7, 1, 3}, {65534}}}),
			 sizeof(built));
	assert_memory_equal(built, expected, sizeof(built));
}

/* Small ids recur in the fixed header and the link numbers, which the vector code must not count.
 */
TEST(the_vector_scan_agrees_with_a_plain_one)
{
	uint64_t random = 1;

	for (int trial = 0; trial < 20000; trial++) {
		struct route route = random_route(&random, 2 + below(&random, 600));
		struct wire_header *header = xcalloc(1, WIRE_HEADER_SIZE(route.count));
		uint16_t node = trial % 2 ? route.hops[below(&random, route.count)].node
					  : 1 + below(&random, 600);
		unsigned int visits = 0;

		wire_build(header, PAYLOAD_IPV4, node, &route);
		header->payload_length_be = htobe16(node);
		header->flow_hash_be = htobe32(node * 0x10001U);
		for (unsigned int i = 0; i < route.count; i++)
			visits += route.hops[i].node == node;
		assert_int_equal(wire_visits(header, htobe16(node)), visits);
		free(header);
	}
}

TEST(every_shorter_frame_is_truncated)
{
	uint8_t frame[WIRE_HEADER_SIZE(3) + 10];

	wire_build((void *)frame, PAYLOAD_IPV4, 1, &(struct route){3, {{2}, {3}, {4}}});
	((struct wire_header *)frame)->payload_length_be = htobe16(10);
	for (size_t length = 0; length <= sizeof(frame); length++)
		assert_int_equal(wire_check_size((void *)frame, length),
				 length < sizeof(frame) ? DROP_truncated : DROP_NONE);
}

TEST(only_an_echo_may_return_to_its_source)
{
	uint8_t frame[WIRE_HEADER_SIZE(2)];
	struct wire_header *header = (void *)frame;

	wire_build(header, PAYLOAD_ECHO, 1, &(struct route){2, {{2}, {1}}});
	header->hop_pointer = 1;
	assert_int_equal(wire_check_route(header, htobe16(1)), DROP_NONE);
	header->payload_type = PAYLOAD_IPV4;
	assert_int_equal(wire_check_route(header, htobe16(1)), DROP_looping);
}

TEST(prefixes_parse_print_and_cover)
{
	static const char *const malformed[] = {
		"",           "/8",           "192.0.2/24", "192.0.2.0/33",
		"192.0.2.0/", "192.0.2.0/-1", "::/129",     "192.0.2.0/24 "};
	struct prefix wide, narrow;
	char text[PREFIX_TEXT_SIZE];

	for (size_t i = 0; i < ARRAY_SIZE(malformed); i++)
		assert_int_equal(prefix_parse(&wide, malformed[i]), PREFIX_MALFORMED);
	assert_int_equal(prefix_parse(&wide, "192.0.2.129/25"), PREFIX_HOST_BITS);
	assert_string_equal(prefix_format(&wide, text), "192.0.2.128/25");
	assert_int_equal(prefix_parse(&wide, "2001:DB8::/33"), PREFIX_OK);
	assert_int_equal(prefix_parse(&narrow, "2001:db8:7fff::1"), PREFIX_OK);
	assert_true(prefix_covers(&wide, &narrow));
	assert_false(prefix_covers(&narrow, &wide));
	prefix_parse(&narrow, "2001:db8:8000::1");
	assert_false(prefix_covers(&wide, &narrow));
}

RUN(T(the_header_is_laid_out_as_documented), T(the_vector_scan_agrees_with_a_plain_one),
    T(every_shorter_frame_is_truncated), T(only_an_echo_may_return_to_its_source),
    T(prefixes_parse_print_and_cover))

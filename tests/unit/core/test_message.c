#include "controlplane/core/base/auth.h"
#include "controlplane/core/base/message.h"
#include "tests/unit/base/unit.h"

static struct message decoded;

static enum decoded decode(const uint8_t *bytes, size_t size)
{
	uint8_t *exact = memcpy(xcalloc(size, 1), bytes, size);
	const uint8_t *at = exact;
	enum decoded result = message_decode(&decoded, &at, exact + size);

	free(exact);
	return result;
}

TEST(a_hello_is_laid_out_as_documented_and_keeps_an_extension)
{
	const uint8_t hello[] = {1,    0,    19, 0,    0, 0,    5,    1, 2, 3,    4,
				 0x07, 0xd0, 1,  0x08, 0, 0x3f, 0x80, 0, 0, 0xee, 0xff};
	uint8_t again[64];

	assert_int_equal(decode(hello, sizeof(hello)), DECODED_OK);
	assert_true(decoded.hello.capabilities == 5 && decoded.hello.digest == 0x01020304 &&
		    decoded.hello.interval_ms == 2000);
	assert_true(decoded.hello.flags == HELLO_ACTIVE && decoded.hello.airtime == 0.5 &&
		    decoded.hello.tx_bps == 1);
	assert_int_equal(message_encode(&decoded, again, sizeof(again)), sizeof(hello));
	assert_memory_equal(again, hello, sizeof(hello));
	assert_int_equal(decode((uint8_t[]){200, 0, 1, 7}, 4), DECODED_UNKNOWN);
}

static struct message longest_reply(void)
{
	struct message message = {.type = MESSAGE_REPLY};
	struct route_query *query = &message.probe.query;

	*query = (struct route_query){.origin = 99,
				      .policy = POLICY_lbdsrm,
				      .parameters = parameters_default(),
				      .route.count = ROUTE_MAX_HOPS};
	PARAMETER(&query->parameters, lbdsrm, band_middle) = 0.3;
	for (int i = 0; i < ROUTE_MAX_HOPS; i++) {
		query->route.hops[i] = (struct hop){i + 1, 1, 2};
		message.probe.records[i] = (struct hop_record){.rate_bps = 1e9,
							       .utilisation = 1.25F,
							       .cost = INFINITY,
							       .lifetime_s = NAN,
							       .mtu = i};
	}
	return message;
}

TEST(the_longest_reply_fits_a_small_frame_and_no_part_of_it_passes)
{
	struct message message = longest_reply();
	uint8_t bytes[1280 - 48 - 2 * TAG_BYTES + 14];
	size_t size = message_encode(&message, bytes, sizeof(bytes));

	assert_int_equal(decode(bytes, size), DECODED_OK);
	assert_true(route_equal(&decoded.probe.query.route, &message.probe.query.route));
	assert_near(PARAMETER(&decoded.probe.query.parameters, lbdsrm, band_middle), 0.3, 0);
	assert_true(decoded.probe.records[31].mtu == 31 &&
		    decoded.probe.records[1].utilisation == 1.25);
	assert_true(isinf(decoded.probe.records[1].cost) &&
		    isnan(decoded.probe.records[1].lifetime_s));
	for (size_t shorter = 3; shorter < size; shorter++) {
		bytes[1] = (shorter - 3) >> 8;
		bytes[2] = shorter - 3;
		assert_int_equal(decode(bytes, shorter), DECODED_MALFORMED);
	}
}

static struct hop_record passed_on(float lifetime_s, enum link_trouble trouble)
{
	struct message message = longest_reply();
	uint8_t bytes[FRAME_MAX];

	message.probe.records[1].lifetime_s = lifetime_s;
	message.probe.records[1].trouble = trouble;
	assert_int_equal(decode(bytes, message_encode(&message, bytes, sizeof(bytes))), DECODED_OK);
	return decoded.probe.records[1];
}

TEST(a_trouble_travels_in_place_of_a_lifetime_and_no_lifetime_reads_as_one)
{
	for (enum link_trouble trouble = 0; trouble < TROUBLE_KINDS; trouble++) {
		assert_int_equal(passed_on(INFINITY, trouble).trouble, trouble);
		assert_true(isinf(passed_on(INFINITY, trouble).lifetime_s));
		assert_near(passed_on(12, trouble).lifetime_s, 12, 0.01);
	}
	for (int hundredths = 655000; hundredths < 656000; hundredths++)
		assert_int_equal(passed_on((float)hundredths / 100, TROUBLE_NONE).trouble,
				 TROUBLE_NONE);
}

TEST(a_route_that_loops_is_malformed)
{
	struct message message = longest_reply();
	uint8_t bytes[FRAME_MAX];
	size_t size = message_encode(&message, bytes, sizeof(bytes));
	uint8_t *second_hop = memmem(bytes, size, "\0\2\1\2", 4);

	second_hop[1] = 1;
	assert_int_equal(decode(bytes, size), DECODED_MALFORMED);
	second_hop[1] = 99;
	assert_int_equal(decode(bytes, size), DECODED_MALFORMED);
}

TEST(any_changed_bit_fails_the_tag_and_either_key_passes)
{
	struct keyring both = {2, {{1}, {2}}}, other = {1, {{3}}};
	uint8_t frame[40 + TAG_BYTES] = {7};

	auth_tag(both.keys[1], frame, 40, frame + 40);
	assert_true(auth_verify(&both, frame, 40, 1));
	assert_false(auth_verify(&other, frame, 40, 1));
	assert_false(auth_verify(&both, frame, 40, 0));
	for (size_t bit = 0; bit < 8 * sizeof(frame); bit++) {
		frame[bit / 8] ^= 1 << bit % 8;
		assert_false(auth_verify(&both, frame, 40, 1));
		frame[bit / 8] ^= 1 << bit % 8;
	}
}

RUN(T(a_hello_is_laid_out_as_documented_and_keeps_an_extension),
    T(the_longest_reply_fits_a_small_frame_and_no_part_of_it_passes),
    T(a_trouble_travels_in_place_of_a_lifetime_and_no_lifetime_reads_as_one),
    T(a_route_that_loops_is_malformed), T(any_changed_bit_fails_the_tag_and_either_key_passes))

/* Tags on echoes, between two ends that do not change keys at the same moment. */
#include "dataplane/link/echo_tag.h"
#include "tests/unit/base/unit.h"

#define KEY(number) ((const uint8_t[LINK_KEY_BYTES]){number})

struct frame {
	size_t size;
	uint8_t bytes[128];
};

static uint64_t counter = 1000;
static int64_t now_us;

static struct frame tagged(const struct echo_key *keys)
{
	struct frame frame = {0};
	struct wire_header *header = (void *)frame.bytes;

	wire_build(header, PAYLOAD_ECHO, 1, &(struct route){2, {{2, 1, 1}, {1, 1, 1}}});
	header->payload_length_be = htobe16(sizeof(struct wire_echo));
	frame.size = echo_tag(keys, header, ++counter);
	return frame;
}

static enum drop check(struct echo_key *keys, struct frame frame)
{
	const struct echo_key *key;

	return echo_check(keys, (void *)frame.bytes, now_us, &key);
}

static bool comes_back(struct echo_key *from, struct echo_key *to)
{
	struct frame frame = tagged(from);
	struct wire_header *header = (void *)frame.bytes;
	const struct echo_key *key;

	if (echo_check(to, header, now_us, &key) != DROP_NONE)
		return false;
	header->hop_pointer++;
	echo_tag_answer(key, header);
	return check(from, frame) == DROP_NONE;
}

static void rekey(struct echo_key *keys, const uint8_t *key)
{
	static struct echo_key replaced[8];
	static size_t count;

	replaced[count] = *keys;
	echo_key_init(keys, key, &replaced[count++]);
}

TEST(every_bit_that_a_link_may_not_change_is_covered)
{
	struct echo_key keys;

	echo_key_init(&keys, KEY(1), NULL);
	for (size_t bit = 0; bit < 8 * tagged(&keys).size; bit++) {
		struct frame frame = tagged(&keys);
		size_t at = bit / 8;

		/* The hop count is what makes a frame an echo, and is checked before. */
		if (at == offsetof(struct wire_header, hop_count))
			continue;
		frame.bytes[at] ^= 1 << bit % 8;
		assert_int_equal(check(&keys, frame),
				 at == 3 || at == 14 || at == 15 ? DROP_NONE : DROP_forged_echo);
	}
}

TEST(an_echo_counts_once_in_any_order_within_the_window)
{
	struct frame frames[REPLAY_WINDOW + 1];
	struct echo_key keys;

	echo_key_init(&keys, KEY(1), NULL);
	for (size_t i = 0; i < ARRAY_SIZE(frames); i++)
		frames[i] = tagged(&keys);
	for (size_t i = REPLAY_WINDOW; i > 0; i--)
		assert_int_equal(check(&keys, frames[i]), DROP_NONE);
	for (size_t i = 0; i < ARRAY_SIZE(frames); i++)
		assert_int_equal(check(&keys, frames[i]), DROP_replayed_echo);
}

TEST(no_echo_is_lost_while_the_keys_change)
{
	struct echo_key a, b, old;
	struct frame both;

	echo_key_init(&a, KEY(1), NULL);
	old = b = a;
	assert_true(comes_back(&a, &b));

	/* The far control plane is dead, while ours starts twice. */
	for (uint8_t key = 2; key <= 3; key++) {
		rekey(&a, KEY(key));
		now_us += 100 * SEC;
		assert_true(comes_back(&a, &b) && comes_back(&b, &a));
	}
	rekey(&b, KEY(3));
	both = tagged(&a);
	assert_int_equal(check(&b, both), DROP_NONE);
	both.bytes[both.size - ECHO_TAG_BYTES - 1] ^= 1;
	assert_int_equal(check(&b, both), DROP_replayed_echo);
	assert_true(comes_back(&a, &b) && comes_back(&b, &a));
	assert_true(tagged(&a).size < both.size);

	now_us += 10 * SEC;
	assert_int_equal(check(&b, tagged(&old)), DROP_forged_echo);
}

TEST(an_end_that_has_restarted_needs_only_the_new_key)
{
	struct echo_key a, b;

	echo_key_init(&a, KEY(1), NULL);
	rekey(&a, KEY(2));
	echo_key_init(&b, KEY(2), NULL);
	assert_true(comes_back(&a, &b));
	counter = 0;
	assert_true(comes_back(&b, &a));
}

RUN(T(every_bit_that_a_link_may_not_change_is_covered),
    T(an_echo_counts_once_in_any_order_within_the_window), T(no_echo_is_lost_while_the_keys_change),
    T(an_end_that_has_restarted_needs_only_the_new_key))

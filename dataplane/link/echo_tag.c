#include "dataplane/link/echo_tag.h"

#include <sodium.h>

/* For the echoes that were under way when the neighbour changed keys. */
#define EARLIER_KEY_US (2 * SEC)

#define TAGS_AT (sizeof(struct wire_echo) + ECHO_COUNTER_BYTES)
#define PAYLOAD_WITH(tags) (TAGS_AT + (size_t)(tags)*ECHO_TAG_BYTES)

_Static_assert(LINK_KEY_BYTES == crypto_shorthash_siphash24_KEYBYTES, "LINK_KEY_BYTES");

static bool tags_with_both(const struct echo_key *newest)
{
	return newest->earlier != NULL && LOAD(newest->confirmed_us) == NEVER;
}

void echo_key_init(struct echo_key *key, const uint8_t bytes[LINK_KEY_BYTES],
		   struct echo_key *before)
{
	*key = (struct echo_key){
		.earlier = before != NULL && tags_with_both(before) ? before->earlier : before,
		.confirmed_us = NEVER};
	memcpy(key->bytes, bytes, LINK_KEY_BYTES);
}

static uint8_t *tag_at(struct wire_header *header, unsigned int position)
{
	return (uint8_t *)wire_payload(header) + PAYLOAD_WITH(position);
}

/* Leaves out the traffic class and the last two bytes of the header, which a link may change. */
static void compute(const struct echo_key *key, const struct wire_header *header,
		    uint8_t tag[ECHO_TAG_BYTES])
{
	uint8_t covered[WIRE_HEADER_SIZE(2) + TAGS_AT];

	memcpy(covered, header, sizeof(covered));
	covered[offsetof(struct wire_header, traffic_class)] = 0;
	memset(covered + offsetof(struct wire_header, hops) - 2, 0, 2);
	crypto_shorthash_siphash24(tag, covered, sizeof(covered), key->bytes);
}

size_t echo_tag(const struct echo_key *newest, struct wire_header *header, uint64_t counter)
{
	bool both = tags_with_both(newest);
	size_t length = MAX(be16toh(header->payload_length_be), PAYLOAD_WITH(1 + both));
	uint64_t counter_be = htobe64(counter << 8 * (sizeof(counter) - ECHO_COUNTER_BYTES));

	header->payload_length_be = htobe16(length);
	memcpy(tag_at(header, 0) - ECHO_COUNTER_BYTES, &counter_be, ECHO_COUNTER_BYTES);
	compute(newest, header, tag_at(header, 0));
	if (both)
		compute(newest->earlier, header, tag_at(header, 1));
	return WIRE_HEADER_SIZE(2) + length;
}

void echo_tag_answer(const struct echo_key *key, struct wire_header *header)
{
	compute(key, header, tag_at(header, 0));
}

static bool has_tag_of(const struct echo_key *key, struct wire_header *header)
{
	size_t length = be16toh(header->payload_length_be);
	uint8_t tag[ECHO_TAG_BYTES];

	if (length < PAYLOAD_WITH(1))
		return false;
	compute(key, header, tag);
	if (sodium_memcmp(tag, tag_at(header, 0), sizeof(tag)) == 0)
		return true;
	return length >= PAYLOAD_WITH(2) && sodium_memcmp(tag, tag_at(header, 1), sizeof(tag)) == 0;
}

/* The window is shared, since whoever replays an echo can steer it to another worker. */
static bool is_fresh(struct echo_key *key, struct wire_header *header)
{
	uint64_t counter = 0;

	memcpy(&counter, tag_at(header, 0) - ECHO_COUNTER_BYTES, ECHO_COUNTER_BYTES);
	counter = be64toh(counter) >> 8 * (sizeof(counter) - ECHO_COUNTER_BYTES);
	return replay_accept(&key->windows[header->hop_pointer != 0], counter, true);
}

enum drop echo_check(struct echo_key *newest, struct wire_header *header, int64_t now_us,
		     const struct echo_key **key)
{
	int64_t confirmed_us = LOAD(newest->confirmed_us);
	bool by_newest = has_tag_of(newest, header);
	bool by_earlier = newest->earlier != NULL && now_us < confirmed_us + EARLIER_KEY_US &&
			  has_tag_of(newest->earlier, header);
	bool fresh = true;

	if (!by_newest && !by_earlier)
		return DROP_forged_echo;
	if (by_newest && confirmed_us == NEVER)
		STORE(newest->confirmed_us, now_us);
	/* Under both keys, or a copy with one tag spoilt would count again. */
	if (by_newest)
		fresh &= is_fresh(newest, header);
	if (by_earlier)
		fresh &= is_fresh(newest->earlier, header);
	*key = by_newest ? newest : newest->earlier;
	return fresh ? DROP_NONE : DROP_replayed_echo;
}

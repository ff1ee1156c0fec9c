/* A stranger's echo is refused. Tagged with the key, the same bytes pass once in each direction. */
#include "dataplane/link/echo_tag.h"
#include "tests/fuzz/fuzz.h"

#include <stdlib.h>

#define TAGGED_BYTES \
	(WIRE_HEADER_SIZE(2) + sizeof(struct wire_echo) + ECHO_COUNTER_BYTES + 2 * ECHO_TAG_BYTES)

static void check_once(struct echo_key *keys, struct wire_header *header,
		       const struct echo_key **key)
{
	assert(echo_check(keys, header, 0, key) == DROP_NONE);
	assert(echo_check(keys, header, 0, key) == DROP_replayed_echo);
}

/* The sender may have changed to a key that the receiver does not have yet. */
static void check(const uint8_t *data, size_t size, bool sender_is_ahead)
{
	static const uint8_t first[LINK_KEY_BYTES] = {1}, second[LINK_KEY_BYTES] = {2};
	struct wire_header *header = memcpy(xcalloc(1, size), data, size);
	struct echo_key sender, receiver, senders_first;
	const struct echo_key *key;

	echo_key_init(&receiver, first, NULL);
	echo_key_init(&senders_first, first, NULL);
	echo_key_init(&sender, sender_is_ahead ? second : first,
		      sender_is_ahead ? &senders_first : NULL);
	assert(echo_check(&receiver, header, 0, &key) == DROP_forged_echo);
	assert(echo_check(&sender, header, 0, &key) == DROP_forged_echo);

	header = xrealloc(header, MAX(size, TAGGED_BYTES));
	memset((uint8_t *)header + size, 0, MAX(size, TAGGED_BYTES) - size);
	header->hop_pointer = 0;
	assert(echo_tag(&sender, header, 1 + be32toh(header->flow_hash_be) / 2) <=
	       MAX(size, TAGGED_BYTES));
	check_once(&receiver, header, &key);
	header->hop_pointer = 1;
	echo_tag_answer(key, header);
	check_once(&sender, header, &key);
	free(header);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct wire_header *header;

	if (size < WIRE_HEADER_SIZE(2) + sizeof(struct wire_echo) || size > FRAME_MAX)
		return 0;
	/* What the callers have checked, and few random inputs would get right. */
	header = memcpy(xcalloc(1, size), data, size);
	header->hop_count = 2;
	header->payload_length_be =
		htobe16(CLAMP(be16toh(header->payload_length_be), sizeof(struct wire_echo),
			      size - WIRE_HEADER_SIZE(2)));
	check((uint8_t *)header, size, false);
	check((uint8_t *)header, size, true);
	free(header);
	return 0;
}

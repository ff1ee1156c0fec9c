/*
 * The counter and tags that follow an echo, so that only the neighbour can make one, and each
 * counts once.
 *
 * A link gets a new key whenever either control plane starts, but the two ends get it at different
 * moments. So an end keeps the key before, and tags with both, until the other uses the new one.
 */
#pragma once

#include "common/base/replay.h"
#include "common/ipc/messages.h"

#define ECHO_TAG_BYTES 8
#define ECHO_COUNTER_BYTES 6

/* Any thread may use it. Only the windows and `confirmed_us` ever change. */
struct echo_key {
	uint8_t bytes[LINK_KEY_BYTES];
	struct replay_window windows[2]; /* for the neighbour's echoes, and ours that come back */

	/* Only in a link's newest key */
	struct echo_key *earlier; /* or NULL */
	int64_t confirmed_us;     /* when the neighbour first used this one, or NEVER */
};

/* `before` is what the link had, or NULL. It or its earlier key lives on as this one's. */
void echo_key_init(struct echo_key *key, const uint8_t bytes[LINK_KEY_BYTES],
		   struct echo_key *before);

/* Tags an echo of ours, and returns its size, which may have grown. The counter must rise. */
size_t echo_tag(const struct echo_key *newest, struct wire_header *header, uint64_t counter);

/* Gives the key of a true and fresh echo, or the reason to drop it. Its size must be checked. */
enum drop echo_check(struct echo_key *newest, struct wire_header *header, int64_t now_us,
		     const struct echo_key **key);

/* Tags the neighbour's echo again, once it has been turned round. */
void echo_tag_answer(const struct echo_key *key, struct wire_header *header);

/*
 * The counter and tags that follow an echo, so that only the neighbour can make one, and each
 * counts once.
 *
 * A link gets a new key whenever either control plane starts, but the two ends get it at different
 * moments. So an end keeps the key before, and tags with both, until the other uses the new one.
 */
#pragma once

#include "common/ipc/messages.h"

#define ECHO_TAG_BYTES 8
#define ECHO_COUNTER_BYTES 6

/* How far echoes may be reordered. */
#define ECHO_WINDOW 64

/* Any thread may use it. Only the windows and `confirmed_us` ever change. */
struct echo_keys {
	struct echo_key {
		uint8_t bytes[LINK_KEY_BYTES];
		/* For the neighbour's echoes, and for ours that come back */
		struct echo_window {
			uint64_t highest;
			uint64_t seen[ECHO_WINDOW]; /* the highest counter with each remainder */
		} windows[2];
	} newest, earlier;
	bool has_earlier;
	int64_t confirmed_us; /* when the neighbour first used the newest, or NEVER */
};

/* `before` is what the link had, or NULL. */
void echo_keys_init(struct echo_keys *keys, const uint8_t key[LINK_KEY_BYTES],
		    const struct echo_keys *before);

/* Tags an echo of ours, and returns its size, which may have grown. The counter must rise. */
size_t echo_tag(const struct echo_keys *keys, struct wire_header *header, uint64_t counter);

/* Gives the key of a true and fresh echo, or the reason to drop it. Its size must be checked. */
enum drop echo_check(struct echo_keys *keys, struct wire_header *header, int64_t now_us,
		     const struct echo_key **key);

/* Tags the neighbour's echo again, once it has been turned round. */
void echo_tag_answer(const struct echo_key *key, struct wire_header *header);

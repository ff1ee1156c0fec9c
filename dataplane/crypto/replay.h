/*
 * Accepts each counter once, in any order within a window.
 *
 * The counters lie round a ring of words, 32 to a word. The other half of a word says which lap of
 * the ring its bits are about, and only ever rises. So there is no highest counter to keep in step
 * with the bits, and several workers can share a window without a lock.
 */
#pragma once

#include "common/base/util.h"

/* At 1 Gbit/s, full-sized packets on paths whose delays differ by 0.7 s. */
#define REPLAY_WINDOW 65536

struct replay_window {
	uint64_t words[REPLAY_WINDOW / 32];
};

/* `counter` is below 2^48. `shared`: another thread may be using the window. */
static inline bool replay_accept(struct replay_window *window, uint64_t counter, bool shared)
{
	uint64_t *word = &window->words[counter % REPLAY_WINDOW / 32];
	const uint64_t lap = counter / REPLAY_WINDOW << 32, bit = UINT64_C(1) << counter % 32;
	uint64_t old = LOAD(*word);

	for (;;) {
		const uint64_t seen = MAX(old, lap);

		if (seen - lap > UINT32_MAX || (seen & bit))
			return false;
		if (!shared) {
			STORE(*word, seen | bit);
			return true;
		}
		if (__atomic_compare_exchange_n(word, &old, seen | bit, false, __ATOMIC_RELAXED,
						__ATOMIC_RELAXED))
			return true;
	}
}

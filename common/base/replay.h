/*
 * Sliding windows that accept each counter once, in any order. A counter is below 2^48.
 *
 * The counters lie round a ring of words, a bit each. The rest of a word says which lap of the ring
 * its bits are about, and only ever rises, so threads can share a window without a lock. In every
 * function, `shared` says that another thread may be using the window. All zeroes is an empty one.
 */
#pragma once

#include "common/base/util.h"

/* Stores `next`, unless another thread has changed the word, which is then read into `old`. */
static inline bool replay_store(uint64_t *word, uint64_t *old, uint64_t next, bool shared)
{
	if (shared)
		return __atomic_compare_exchange_n(word, old, next, false, __ATOMIC_RELAXED,
						   __ATOMIC_RELAXED);
	STORE(*word, next);
	return true;
}

/* For a ring of `size` counters, with `per_word` of them in each word. */
static inline bool replay_mark(uint64_t *words, size_t size, unsigned int per_word,
			       uint64_t counter, bool shared)
{
	uint64_t *word = &words[counter % size / per_word];
	const uint64_t lap = counter / size << per_word, bit = UINT64_C(1) << counter % per_word;
	uint64_t old = LOAD(*word), seen;

	do {
		seen = MAX(old, lap);
		if (seen - lap >= UINT64_C(1) << per_word || (seen & bit))
			return false;
	} while (!replay_store(word, &old, seen | bit, shared));
	return true;
}

/* For data. At 1 Gbit/s it spans full-sized packets on paths whose delays differ by 0.7 s. */
#define REPLAY_WIDE_WINDOW 65536

/* It keeps no highest counter, which every packet would have to write. */
struct replay_wide_window {
	uint64_t words[REPLAY_WIDE_WINDOW / 32];
};

static inline bool replay_wide_accept(struct replay_wide_window *window, uint64_t counter,
				      bool shared)
{
	return replay_mark(window->words, REPLAY_WIDE_WINDOW, 32, counter, shared);
}

/* For echoes and control messages, which are refused once they are this far behind the highest. */
#define REPLAY_WINDOW 64

struct replay_window {
	uint64_t highest;
	uint64_t words[2 * REPLAY_WINDOW / 16];
};

static inline bool replay_accept(struct replay_window *window, uint64_t counter, bool shared)
{
	uint64_t highest = LOAD(window->highest);

	while (highest < counter && !replay_store(&window->highest, &highest, counter, shared))
		continue;
	return counter + REPLAY_WINDOW > highest &&
	       replay_mark(window->words, 16 * ARRAY_SIZE(window->words), 16, counter, shared);
}

/* Whether replay_accept() would, for a check that comes before a costly one. Not shared. */
static inline bool replay_is_fresh(struct replay_window window, uint64_t counter)
{
	return replay_accept(&window, counter, false);
}

/* A window that refuses this counter and all before it. */
static inline struct replay_window replay_window_after(uint64_t counter)
{
	struct replay_window window = {0};

	for (uint64_t behind = 0; behind < MIN(REPLAY_WINDOW, counter + 1); behind++)
		replay_accept(&window, counter - behind, false);
	return window;
}

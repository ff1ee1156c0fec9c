/* The replay windows, and the cache that remembers what has no counter. */
#include "common/base/cache.h"
#include "common/base/replay.h"
#include "tests/unit/base/unit.h"

#include <pthread.h>

TEST(the_wide_window_takes_each_counter_once_and_all_that_are_only_late)
{
	enum {
		SPAN = 16 * REPLAY_WIDE_WINDOW
	};
	const uint64_t bases[] = {0, (UINT64_C(1) << 48) - SPAN};
	uint64_t random = 1;

	for (size_t b = 0; b < ARRAY_SIZE(bases); b++) {
		struct replay_wide_window *window = xcalloc(1, sizeof(*window));
		bool *seen = xcalloc(SPAN, sizeof(*seen));

		for (unsigned int front = 0; front < SPAN; front++) {
			const unsigned int lag = below(&random, MIN(front, 2 * REPLAY_WIDE_WINDOW));
			const bool accepted = replay_wide_accept(window, bases[b] + front - lag, b);

			if (seen[front - lag] || lag <= REPLAY_WIDE_WINDOW - 32)
				assert_int_equal(accepted, !seen[front - lag]);
			seen[front - lag] |= accepted;
		}
		free(window);
		free(seen);
	}
}

static struct replay_wide_window raced;
static unsigned int races_won;

static void *race(void *unused)
{
	for (uint64_t counter = 0; counter < UINT64_C(64) * REPLAY_WIDE_WINDOW; counter++)
		if (replay_wide_accept(&raced, counter, true))
			__atomic_fetch_add(&races_won, 1, __ATOMIC_RELAXED);
	return unused;
}

TEST(two_workers_never_both_take_a_counter)
{
	pthread_t other;

	assert_int_equal(pthread_create(&other, NULL, race, NULL), 0);
	race(NULL);
	pthread_join(other, NULL);
	assert_int_equal(races_won, 64 * REPLAY_WIDE_WINDOW);
}

TEST(the_narrow_window_refuses_just_what_is_seen_or_too_late_however_counters_jump)
{
	enum {
		SPAN = 1 << 20
	};
	const uint64_t base = (UINT64_C(1) << 48) - 2 * (uint64_t)SPAN;
	struct replay_window window = replay_window_after(base + 100);
	bool *seen = memset(xcalloc(SPAN + 500, sizeof(*seen)), true, 101);
	unsigned int highest = 100;
	uint64_t random = 1;

	while (highest < SPAN) {
		const unsigned int at =
			highest - 100 + below(&random, below(&random, 20) ? 105 : 500);
		const bool fresh = !seen[at] && at + REPLAY_WINDOW > highest;

		assert_int_equal(replay_is_fresh(window, base + at), fresh);
		assert_int_equal(replay_accept(&window, base + at, at % 2), fresh);
		seen[at] = true;
		highest = MAX(highest, at);
	}
	free(seen);
}

TEST(a_cache_forgets_what_has_expired_and_counts_what_it_pushes_out)
{
	struct record {
		struct cache_entry entry;
		int64_t value;
	} records[CACHE_WAYS] = {0}, *record;
	uint64_t evictions = 0;

	for (int64_t key = 0; key <= CACHE_WAYS; key++) {
		assert_int_equal(evictions, 0);
		record = cache_get(CACHE_OF(records), key, key, SEC, &evictions);
		assert_true(record->entry.is_new && record->value == 0);
		record->value = key + 1;
	}
	assert_int_equal(evictions, 1);
	assert_null(cache_find(CACHE_OF(records), 0, MSEC));
	record = cache_get(CACHE_OF(records), 1, SEC, SEC, &evictions);
	assert_true(!record->entry.is_new && record->value == 2);
	assert_null(cache_find(CACHE_OF(records), 2, SEC + MSEC));
	assert_ptr_equal(cache_find(CACHE_OF(records), 1, SEC + MSEC), record);
	record = cache_get(CACHE_OF(records), 2, SEC + MSEC, SEC, &evictions);
	assert_true(record->entry.is_new && record->value == 0 && evictions == 1);
}

RUN(T(the_wide_window_takes_each_counter_once_and_all_that_are_only_late),
    T(two_workers_never_both_take_a_counter),
    T(the_narrow_window_refuses_just_what_is_seen_or_too_late_however_counters_jump),
    T(a_cache_forgets_what_has_expired_and_counts_what_it_pushes_out))

/* The limit on the labels of paths, over days of virtual time. */
#include "controlplane/http/label_limit.h"
#include "tests/unit/base/unit.h"

#define MINUTE (60 * SEC)
#define STEADY_LABELS 50

TEST(endless_new_routes_make_few_series_and_never_displace_steady_ones)
{
	const int hours = 72;
	struct label_limit limit = {0};
	uint64_t next = STEADY_LABELS;
	unsigned int admitted = STEADY_LABELS;

	for (int minute = 0; minute <= 60 * hours; minute++) {
		label_limit_begin_scrape(&limit);
		for (uint64_t steady = 0; steady < STEADY_LABELS; steady++)
			assert_true(label_limit_admit(&limit, steady, minute * MINUTE));
		for (int i = 0; i < 300; i++)
			admitted += label_limit_admit(&limit, next++, minute * MINUTE);
		assert_in_range(limit.listed, STEADY_LABELS, LABELS_PER_SCRAPE);
	}
	assert_in_range(admitted, LABELS_KNOWN_MAX + hours * NEW_LABELS_PER_HOUR - 1,
			LABELS_KNOWN_MAX + hours * NEW_LABELS_PER_HOUR);
	table_clear(&limit.known);
}

TEST(labels_are_listed_once_in_a_scrape_and_cost_nothing_when_they_return)
{
	struct label_limit limit = {0};

	for (uint64_t hash = 0; hash < LABELS_KNOWN_MAX; hash++) {
		label_limit_begin_scrape(&limit);
		assert_true(label_limit_admit(&limit, hash, 0));
		assert_false(label_limit_admit(&limit, hash, 0));
	}
	assert_false(label_limit_admit(&limit, LABELS_KNOWN_MAX, 0));
	assert_true(label_limit_admit(&limit, 0, 0));
	table_clear(&limit.known);
}

RUN(T(endless_new_routes_make_few_series_and_never_displace_steady_ones),
    T(labels_are_listed_once_in_a_scrape_and_cost_nothing_when_they_return))

/* Counting flows with the Bloom filter. */
#include "common/path/bloom.h"
#include "tests/unit/base/unit.h"

#define WORKERS 4

#define PAPER_BITS 256
#define PAPER_HASHES 6

static struct bloom filter;

static double count_of(const struct bloom *bloom)
{
	return bloom_count(bloom, bloom);
}

/* Four standard errors of linear counting, and one flow for a collision among a few. */
static double tolerance(double flows)
{
	double load = flows / BLOOM_BITS;

	return 1 + 4 * sqrt(BLOOM_BITS * (expm1(load) - load));
}

TEST(counts_are_as_exact_as_theory_allows_from_one_flow_to_two_million)
{
	static const uint32_t counts[] = {1, 30, 1000, 30000, 300000, 1000000, 2000000};
	uint64_t random = 1;

	for (size_t c = 0; c < 5 * ARRAY_SIZE(counts); c++) {
		uint32_t flows = counts[c / 5];

		memset(&filter, 0, sizeof(filter));
		for (uint32_t i = 0; i < flows; i++)
			bloom_add(&filter, random_next(&random));
		assert_near(count_of(&filter), flows, tolerance(flows));
	}
}

/* A real source hashes each flow. A load generator that forges headers may just number them. */
TEST(hashes_that_count_upwards_are_counted_within_five_percent)
{
	for (uint32_t flows = 100; flows <= 1000000; flows *= 10) {
		memset(&filter, 0, sizeof(filter));
		for (uint32_t i = 0; i < flows; i++)
			bloom_add(&filter, i);
		assert_near(count_of(&filter), flows, 0.05 * flows);
	}
}

TEST(a_flow_counts_once_however_many_workers_and_epochs_see_it)
{
	static struct bloom workers[WORKERS], epochs[2];
	const uint32_t flows = 50000;
	uint64_t random = 1;

	memset(&filter, 0, sizeof(filter));
	for (uint32_t packet = 0; packet < 3 * flows; packet++) {
		bloom_add(&workers[below(&random, WORKERS)], mix64(packet % flows));
		bloom_add(&filter, mix64(packet % flows));
	}
	for (unsigned int w = 0; w < WORKERS; w++)
		bloom_merge(&epochs[w % 2], &workers[w]);
	assert_true(count_of(&epochs[0]) < 0.9 * flows);
	assert_near(bloom_count(&epochs[0], &epochs[1]), flows, tolerance(flows));
	bloom_merge(&epochs[0], &epochs[1]);
	assert_memory_equal(&epochs[0], &filter, sizeof(filter));
}

TEST(adding_many_flows_at_once_sets_the_same_bits)
{
	static struct bloom at_once, in_turn;
	uint32_t hashes[3 * BLOOM_GROUP];
	uint64_t random = 1;

	for (size_t count = 0; count <= ARRAY_SIZE(hashes); count++) {
		for (size_t i = 0; i < count; i++)
			bloom_add(&in_turn, hashes[i] = random_next(&random));
		bloom_add_many(&at_once, hashes, count);
		assert_memory_equal(&at_once, &in_turn, sizeof(at_once));
	}
}

TEST(an_empty_filter_counts_none_and_a_full_one_its_most)
{
	memset(&filter, 0, sizeof(filter));
	assert_near(count_of(&filter), 0, 0);
	memset(&filter, 0xff, sizeof(filter));
	assert_near(count_of(&filter), 3.3e6, 0.1e6);
}

/* The filter of the LBLE paper, with ideal hashes, read by its equation 4. */
static double paper_count(uint64_t *random, unsigned int flows)
{
	bool set[PAPER_BITS] = {0};
	unsigned int zeroes = PAPER_BITS;

	for (unsigned int i = 0; i < PAPER_HASHES * flows; i++) {
		unsigned int bit = below(random, PAPER_BITS);

		zeroes -= !set[bit];
		set[bit] = true;
	}
	return log((double)MAX(zeroes, 1) / PAPER_BITS) / (PAPER_HASHES * log1p(-1.0 / PAPER_BITS));
}

/* This is why `lble` uses the shared filter. The paper's is designed for 30 flows. */
TEST(the_count_is_ten_times_as_exact_as_that_of_the_lble_papers_filter)
{
	static const unsigned int counts[] = {10, 30, 100, 300, 1000};
	uint64_t random = 1;

	for (size_t c = 0; c < ARRAY_SIZE(counts); c++) {
		double our_squares = 0, paper_squares = 0;

		for (int trial = 0; trial < 1000; trial++) {
			memset(&filter, 0, sizeof(filter));
			for (unsigned int i = 0; i < counts[c]; i++)
				bloom_add(&filter, random_next(&random));
			our_squares += pow(count_of(&filter) - counts[c], 2);
			paper_squares += pow(paper_count(&random, counts[c]) - counts[c], 2);
		}
		assert_true(10 * sqrt(our_squares) < sqrt(paper_squares));
	}
}

RUN(T(counts_are_as_exact_as_theory_allows_from_one_flow_to_two_million),
    T(hashes_that_count_upwards_are_counted_within_five_percent),
    T(a_flow_counts_once_however_many_workers_and_epochs_see_it),
    T(adding_many_flows_at_once_sets_the_same_bits),
    T(an_empty_filter_counts_none_and_a_full_one_its_most),
    T(the_count_is_ten_times_as_exact_as_that_of_the_lble_papers_filter))

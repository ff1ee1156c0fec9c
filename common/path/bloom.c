#include "common/path/bloom.h"

#include <math.h>

void bloom_merge(struct bloom *into, const struct bloom *from)
{
	for (size_t i = 0; i < BLOOM_WORDS; i++)
		into->words[i] |= from->words[i];
}

double bloom_estimate(double zeroes, double bits, double bits_each)
{
	/* A full filter reads as the most that it can tell apart. */
	return log(bits / MAX(zeroes, 1)) / (bits_each * -log1p(-1 / bits));
}

double bloom_count(const struct bloom *a, const struct bloom *b)
{
	unsigned int ones = 0;

	for (size_t i = 0; i < BLOOM_WORDS; i++)
		ones += __builtin_popcount(a->words[i] | b->words[i]);
	return bloom_estimate(BLOOM_BITS - ones, BLOOM_BITS, 1);
}

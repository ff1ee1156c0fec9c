#include "bloom.h"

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
	const double bits = BLOOM_WORDS * 64.0;
	unsigned int ones = 0;

	for (size_t i = 0; i < BLOOM_WORDS; i++)
		ones += __builtin_popcountll(a->words[i] | b->words[i]);
	/* One time in 64, a flow's two bits are the same bit. */
	return bloom_estimate(bits - ones, bits, 2 - 1 / 64.0);
}

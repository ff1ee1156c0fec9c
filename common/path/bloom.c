#include "common/path/bloom.h"

#include <math.h>

void bloom_merge(struct bloom *into, const struct bloom *from)
{
	for (size_t i = 0; i < BLOOM_WORDS; i++)
		into->words[i] |= from->words[i];
}

double bloom_count(const struct bloom *a, const struct bloom *b)
{
	unsigned int ones = 0;

	for (size_t i = 0; i < BLOOM_WORDS; i++)
		ones += __builtin_popcount(a->words[i] | b->words[i]);
	/* Equation 4 of the LBLE paper, for one hash. A full filter reads as one bit short of it.
	 */
	return log((double)BLOOM_BITS / MAX(BLOOM_BITS - ones, 1)) / -log1p(-1.0 / BLOOM_BITS);
}

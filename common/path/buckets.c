#include "common/path/buckets.h"

/* A move must gain this much, so that a flow does not hop between two near-equal paths. */
#define LEVEL_MARGIN 1.05
#define LEVEL_MAX_MOVES 64

/* Largest remainders: the quotas sum to BUCKET_COUNT, and a weight of zero gets none. */
static void apportion(int *quota, const uint32_t *weights, unsigned int paths)
{
	uint64_t remainder[PATHSET_MAX_PATHS] = {0}, total = 0;
	unsigned int left = BUCKET_COUNT;

	for (unsigned int i = 0; i < paths; i++)
		total += weights[i];
	for (unsigned int i = 0; i < paths; i++) {
		quota[i] = (int)((uint64_t)weights[i] * BUCKET_COUNT / total);
		remainder[i] = (uint64_t)weights[i] * BUCKET_COUNT % total;
		left -= quota[i];
	}
	for (; left > 0; left--) {
		unsigned int largest = 0;

		for (unsigned int i = 1; i < paths; i++)
			if (remainder[i] > remainder[largest])
				largest = i;
		quota[largest]++;
		remainder[largest] = 0;
	}
}

void buckets_assign(uint8_t buckets[BUCKET_COUNT], const uint32_t *weights, unsigned int paths,
		    const bool *busy)
{
	int room[PATHSET_MAX_PATHS] = {0};
	unsigned int taker = 0;

	apportion(room, weights, paths);
	/* Busy buckets have first claim on staying where they are. */
	for (int claim = 1; claim >= 0; claim--) {
		for (unsigned int b = 0; b < BUCKET_COUNT; b++) {
			if ((busy != NULL && busy[b]) != claim)
				continue;
			if (buckets[b] < paths && room[buckets[b]] > 0)
				room[buckets[b]]--;
			else
				buckets[b] = NO_PATH;
		}
	}
	for (unsigned int b = 0; b < BUCKET_COUNT; b++) {
		if (buckets[b] != NO_PATH)
			continue;
		while (room[taker] == 0)
			taker++;
		room[taker]--;
		buckets[b] = taker;
	}
}

/* Finds the move that most relieves a crowded path. */
static bool best_move(const unsigned int *flows, const uint32_t *weights, const uint16_t *group,
		      unsigned int paths, unsigned int *from, unsigned int *to)
{
	double best_gain = LEVEL_MARGIN;

	for (unsigned int i = 0; i < paths; i++) {
		for (unsigned int j = 0; j < paths && flows[i] > 0; j++) {
			double now = flows[i] / (double)MAX(weights[i], 1);
			double gain = now * weights[j] / (flows[j] + 1);

			if (group[i] == group[j] && gain > best_gain) {
				best_gain = gain;
				*from = i;
				*to = j;
			}
		}
	}
	return best_gain > LEVEL_MARGIN;
}

void buckets_level(uint8_t buckets[BUCKET_COUNT], const uint32_t *weights, const uint16_t *group,
		   unsigned int paths, const bool busy[BUCKET_COUNT])
{
	unsigned int flows[PATHSET_MAX_PATHS] = {0}, from = 0, to = 0;

	for (unsigned int b = 0; b < BUCKET_COUNT; b++)
		flows[buckets[b]] += busy[b];
	for (int moves = 0; moves < LEVEL_MAX_MOVES; moves++) {
		unsigned int b = 0;

		if (!best_move(flows, weights, group, paths, &from, &to))
			return;
		while (!busy[b] || buckets[b] != from)
			b++;
		buckets[b] = to;
		flows[from]--;
		flows[to]++;
	}
}

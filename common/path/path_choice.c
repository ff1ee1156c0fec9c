#include "common/path/path_choice.h"

/* Enough to find a path that has a few percent of the buckets. */
#define BUCKETS_TRIED 64

uint8_t path_slot_to(const struct path_table *table, uint16_t node)
{
	for (unsigned int slot = 0; slot < table->slot_count; slot++)
		if (table->ends[slot] == node)
			return slot;
	return NO_PATH;
}

/* Borrowing the next bucket that leads there shares the gateway's paths out by weight. */
unsigned int path_bucket_to(const struct path_table *table, unsigned int bucket, uint16_t gateway,
			    uint8_t *slot)
{
	unsigned int other = bucket;

	for (int tried = 0; tried < BUCKETS_TRIED; tried++, other = bucket_after(other)) {
		*slot = LOAD(table->buckets[other]);
		if (table->ends[*slot] == gateway)
			return other;
	}
	*slot = path_slot_to(table, gateway);
	return bucket;
}

uint8_t path_detour(const struct path_table *table, uint32_t flow_hash, uint8_t slot,
		    bool (*works)(const void *context, uint8_t slot), const void *context)
{
	unsigned int bucket = bucket_of_flow(flow_hash);

	/* By weight if possible, and else any path, standbys included. */
	for (unsigned int tried = 0; tried < BUCKETS_TRIED + table->slot_count; tried++) {
		uint8_t other = tried < BUCKETS_TRIED ? LOAD(table->buckets[bucket])
						      : tried - BUCKETS_TRIED;

		if (table->ends[other] == table->ends[slot] && works(context, other))
			return other;
		bucket = bucket_after(bucket);
	}
	return slot;
}

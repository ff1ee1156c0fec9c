#include "common/path/path_choice.h"

/* Enough to find a path that has a few percent of the buckets. */
#define BUCKETS_TRIED 64

static int first_slot_to(const struct path_table *table, uint16_t gateway)
{
	for (unsigned int slot = 0; slot < table->slot_count && gateway != 0; slot++)
		if (table->ends[slot] == gateway)
			return (int)slot;
	return -1;
}

/* Rendezvous hashing, which changes its answer only when the gateways themselves change. */
static uint16_t gateway_by_hash(const struct path_table *table, uint32_t flow_hash)
{
	uint64_t highest = 0;
	uint16_t gateway = 0;

	for (unsigned int slot = 0; slot < table->slot_count; slot++) {
		uint16_t end = table->ends[slot];
		uint64_t score = mix64((uint64_t)flow_hash << 16 | end);

		if (end != 0 && score >= highest) {
			highest = score;
			gateway = end;
		}
	}
	return gateway;
}

unsigned int path_pin(struct path_context context, const struct path_table *table,
		      uint32_t flow_hash, unsigned int bucket, uint8_t *slot)
{
	uint32_t now_s = context.now_us / SEC;
	uint16_t gateway = pins_find(context.pins, flow_hash, now_s);
	unsigned int other = bucket;

	if (gateway == table->ends[*slot])
		return bucket;
	if (first_slot_to(table, gateway) < 0) {
		gateway = pins_crowded(context.pins, flow_hash, now_s)
				  ? gateway_by_hash(table, flow_hash)
				  : table->ends[*slot];
		if (!pins_store(context.pins, flow_hash, gateway, now_s))
			++*context.unpinned;
	}
	/* Borrowing the next bucket that leads there shares the gateway's paths out by weight. */
	for (int tried = 0; tried < BUCKETS_TRIED; tried++, other = bucket_after(other)) {
		*slot = LOAD(table->buckets[other]);
		if (table->ends[*slot] == gateway)
			return other;
	}
	*slot = first_slot_to(table, gateway);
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

#include "path_choice.h"

#include "pins.h"

/* Enough to find a path that has a few percent of the buckets. */
#define BUCKETS_TRIED 64

static struct pins pins;

static int first_slot_to(const struct pathset *set, uint16_t gateway)
{
	for (unsigned int slot = 0; slot < set->slot_count && gateway != 0; slot++)
		if (set->paths[slot].end == gateway)
			return (int)slot;
	return -1;
}

/* Rendezvous hashing, which changes its answer only when the gateways themselves change. */
static uint16_t gateway_by_hash(const struct pathset *set, uint32_t flow_hash)
{
	uint64_t highest = 0;
	uint16_t gateway = 0;

	for (unsigned int slot = 0; slot < set->slot_count; slot++) {
		uint16_t end = set->paths[slot].end;
		uint64_t score = mix64((uint64_t)flow_hash << 16 | end);

		if (end != 0 && score >= highest) {
			highest = score;
			gateway = end;
		}
	}
	return gateway;
}

unsigned int path_pin(struct worker *worker, const struct pathset *set, uint32_t flow_hash,
		      unsigned int bucket, uint8_t *slot)
{
	uint32_t now_s = worker->now_us / SEC;
	uint16_t gateway = pins_find(&pins, flow_hash, now_s);
	unsigned int other = bucket;

	if (gateway == set->paths[*slot].end)
		return bucket;
	if (first_slot_to(set, gateway) < 0) {
		gateway = pins_crowded(&pins, flow_hash, now_s) ? gateway_by_hash(set, flow_hash)
								: set->paths[*slot].end;
		if (!pins_store(&pins, flow_hash, gateway, now_s))
			worker->drops[DROP_gateway_table_full]++;
	}
	/* Borrowing the next bucket that leads there shares the gateway's paths out by weight. */
	for (int tried = 0; tried < BUCKETS_TRIED; tried++, other = bucket_after(other)) {
		*slot = LOAD(set->buckets[other]);
		if (set->paths[*slot].end == gateway)
			return other;
	}
	*slot = first_slot_to(set, gateway);
	return bucket;
}

uint8_t path_detour(const struct pathset *set, unsigned int bucket, uint8_t slot)
{
	/* By weight if possible, and else any path, standbys included. */
	for (unsigned int tried = 0; tried < BUCKETS_TRIED + set->slot_count; tried++) {
		uint8_t other =
			tried < BUCKETS_TRIED ? LOAD(set->buckets[bucket]) : tried - BUCKETS_TRIED;

		if (set->paths[other].end == set->paths[slot].end &&
		    path_first_link_works(&set->paths[other]))
			return other;
		bucket = bucket_after(bucket);
	}
	return slot;
}

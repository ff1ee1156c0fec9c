/*
 * A hashed table of fixed size whose records expire, for what may be forgotten at a small cost.
 *
 * A cache is a zeroed array of records that each begin with a `struct cache_entry`. A key has a
 * group of CACHE_WAYS places. If all are taken, the record that would expire first gives way.
 * It allocates nothing, and belongs to one thread.
 */
#pragma once

#include "common/base/util.h"

#define CACHE_WAYS 8

struct cache_entry {
	uint64_t key;
	int64_t expires_us;
	bool is_new; /* the latest cache_get() made it */
};

struct cache {
	void *records;
	size_t count, record_size; /* the count is a multiple of CACHE_WAYS */
};

#define CACHE_OF(array) ((struct cache){(void *)(array), ARRAY_SIZE(array), sizeof(*(array))})

/* NULL if there is none, or it has expired. */
void *cache_find(struct cache cache, uint64_t key, int64_t now_us);

/*
 * The record with this key, made and zeroed if there is none. It then lasts `lasts_us` from now.
 * `evictions`, unless it is NULL, counts the records that gave way before they had expired.
 */
void *cache_get(struct cache cache, uint64_t key, int64_t now_us, int64_t lasts_us,
		uint64_t *evictions);

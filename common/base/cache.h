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

/* The key's record, expired or not, or else the one that expires first in its group. */
static inline struct cache_entry *cache_place(struct cache cache, uint64_t key)
{
	const size_t first = mix64(key) % (cache.count / CACHE_WAYS) * CACHE_WAYS;
	struct cache_entry *oldest = NULL;

	for (size_t at = first; at < first + CACHE_WAYS; at++) {
		struct cache_entry *entry =
			(void *)((char *)cache.records + at * cache.record_size);

		if (entry->key == key)
			return entry;
		if (oldest == NULL || entry->expires_us < oldest->expires_us)
			oldest = entry;
	}
	return oldest;
}

/* NULL if there is none, or it has expired. */
static inline void *cache_find(struct cache cache, uint64_t key, int64_t now_us)
{
	struct cache_entry *entry = cache_place(cache, key);

	return entry->key == key && now_us < entry->expires_us ? entry : NULL;
}

/*
 * The record with this key, made and zeroed if there is none. It then lasts `lasts_us` from now.
 * `evictions`, unless it is NULL, counts the records that gave way before they had expired.
 */
static inline void *cache_get(struct cache cache, uint64_t key, int64_t now_us, int64_t lasts_us,
			      uint64_t *evictions)
{
	struct cache_entry *entry = cache_place(cache, key);
	const bool is_live = now_us < entry->expires_us, is_new = !is_live || entry->key != key;

	if (is_new && is_live && evictions != NULL)
		++*evictions;
	if (is_new)
		memset(entry, 0, cache.record_size);
	*entry = (struct cache_entry){key, now_us + lasts_us, is_new};
	return entry;
}

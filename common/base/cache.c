#include "common/base/cache.h"

#include <string.h>

/* The key's record, expired or not, or else the one that expires first in its group. */
static struct cache_entry *place_of(struct cache cache, uint64_t key)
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

void *cache_find(struct cache cache, uint64_t key, int64_t now_us)
{
	struct cache_entry *entry = place_of(cache, key);

	return entry->key == key && now_us < entry->expires_us ? entry : NULL;
}

void *cache_get(struct cache cache, uint64_t key, int64_t now_us, int64_t lasts_us,
		uint64_t *evictions)
{
	struct cache_entry *entry = place_of(cache, key);
	const bool is_live = now_us < entry->expires_us, is_new = !is_live || entry->key != key;

	if (is_new && is_live && evictions != NULL)
		++*evictions;
	if (is_new)
		memset(entry, 0, cache.record_size);
	*entry = (struct cache_entry){key, now_us + lasts_us, is_new};
	return entry;
}

#include "common/base/table.h"

#include <stdlib.h>
#include <string.h>

/* Whether the key is present. `at` is its place, or the place that it would take. */
static bool search(const struct table *table, const void *key, uint32_t *at)
{
	uint32_t low = 0, high = table->count;

	while (low < high) {
		uint32_t middle = (low + high) / 2;
		int order = memcmp(table->records[middle], key, table->key_size);

		if (order == 0) {
			*at = middle;
			return true;
		}
		if (order < 0)
			low = middle + 1;
		else
			high = middle;
	}
	*at = low;
	return false;
}

void *table_find(const struct table *table, const void *key)
{
	uint32_t at;

	return search(table, key, &at) ? table->records[at] : NULL;
}

uint32_t table_after(const struct table *table, const void *key)
{
	uint32_t at;

	return search(table, key, &at) ? at + 1 : at;
}

void *table_get(struct table *table, const void *key)
{
	uint32_t at;

	if (search(table, key, &at))
		return table->records[at];
	if (table->count == table->limit)
		return NULL;
	if (table->count == table->allocated) {
		table->allocated = MAX(4, 2 * table->allocated);
		table->records = xrealloc(table->records, table->allocated * sizeof(void *));
	}
	memmove(&table->records[at + 1], &table->records[at], (table->count - at) * sizeof(void *));
	table->count++;
	table->records[at] = xcalloc(1, table->record_size);
	return memcpy(table->records[at], key, table->key_size);
}

void table_remove(struct table *table, void *record)
{
	uint32_t at;

	if (!search(table, record, &at))
		return;
	table->count--;
	memmove(&table->records[at], &table->records[at + 1], (table->count - at) * sizeof(void *));
	free(record);
}

void table_clear(struct table *table)
{
	for (uint32_t i = 0; i < table->count; i++)
		free(table->records[i]);
	free(table->records);
	table->records = NULL;
	table->count = table->allocated = 0;
}

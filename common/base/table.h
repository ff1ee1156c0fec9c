/*
 * A bounded, ordered set of records, for everything off the packet path.
 *
 * A record starts with its key, which is compared as bytes and so must have no padding. Records
 * never move, and a walk visits them in the same order on every run.
 */
#pragma once

#include "common/base/util.h"

struct table {
	void **records;
	uint32_t count;
	uint32_t allocated;
	uint32_t limit;
	uint32_t key_size;
	uint32_t record_size;
};

#define TABLE_OF(type, key, most)                             \
	((struct table){.limit = (most),                      \
			.key_size = sizeof(((type *)0)->key), \
			.record_size = sizeof(type)})

#define TABLE_FOREACH(record, table)                                                           \
	for (uint32_t record##_at = 0;                                                         \
	     record##_at < (table)->count && ((record) = (table)->records[record##_at], true); \
	     record##_at++)

/* The walk that may remove the record it stands on. */
#define TABLE_FOREACH_REVERSE(record, table)                                          \
	for (uint32_t record##_at = (table)->count;                                   \
	     record##_at > 0 && ((record) = (table)->records[record##_at - 1], true); \
	     record##_at--)

void *table_find(const struct table *table, const void *key);

/* The index of the first record beyond the key, for a walk that goes on after changes. */
uint32_t table_after(const struct table *table, const void *key);

/* The record with this key, made and zeroed if there is none. NULL if the table is full. */
void *table_get(struct table *table, const void *key);

/* Frees the record. */
void table_remove(struct table *table, void *record);
void table_clear(struct table *table);

#include "controlplane/core/source/lists.h"

#include "controlplane/core/source/paths.h"

struct entry {
	struct entry_key {
		uint32_t list_be;       /* so that the table sorts by it */
		struct pathset_key set; /* no set has target 0 */
	} key;
	unsigned int joined;
	struct path_set *set;
};

void lists_init(struct set_lists *lists)
{
	lists->entries = TABLE_OF(struct entry, key, PATHSETS_MAX * (2 * PATHSET_MAX_PATHS + 3));
}

void lists_free(struct set_lists *lists)
{
	table_clear(&lists->entries);
}

void list_join(struct set_lists *lists, uint32_t list, struct path_set *set)
{
	struct entry *entry =
		table_get(&lists->entries, &(struct entry_key){htobe32(list), set->key});

	entry->joined++;
	entry->set = set;
}

void list_leave(struct set_lists *lists, uint32_t list, const struct path_set *set)
{
	struct entry *entry =
		table_find(&lists->entries, &(struct entry_key){htobe32(list), set->key});

	if (entry != NULL && --entry->joined == 0)
		table_remove(&lists->entries, entry);
}

struct path_set *list_next(const struct set_lists *lists, struct list_walk *walk)
{
	const uint32_t at =
		table_after(&lists->entries, &(struct entry_key){htobe32(walk->list), walk->after});
	const struct entry *entry = at < lists->entries.count ? lists->entries.records[at] : NULL;

	if (entry == NULL || be32toh(entry->key.list_be) > walk->last)
		return NULL;
	walk->list = be32toh(entry->key.list_be);
	walk->after = entry->key.set;
	return entry->set;
}

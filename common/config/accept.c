#include "common/config/accept.h"

#include "common/config/config.h"

#include <stdlib.h>

#define FROM_ANY_NODE 0

/* An item has an entry for each node in its `from`, so that a prefix needs only a few look-ups. */
struct entry {
	struct entry_key {
		struct prefix prefix;
		uint16_t node;
	} key;
	bool allows_longer;
};

static void add(struct accept_list *list, struct prefix prefix, uint16_t node, bool exact)
{
	struct entry *entry = table_get(&list->entries, &(struct entry_key){prefix, node});

	entry->allows_longer |= !exact;
	list->has_length[prefix.length] = true;
}

static struct accept_list *create(void)
{
	return NEW(struct accept_list,
		   TABLE_OF(struct entry, key, ACCEPT_MAX * (ACCEPT_FROM_MAX + 1)));
}

static void read_item(struct accept_list *list, struct field item)
{
	struct field from = field_member(item, "from");
	struct prefix prefix;
	size_t count;
	bool exact;

	if (json_is_string(item.value))
		field_fail(item, "must be an object; write {\"prefix\": \"%s\"}",
			   json_string_value(item.value));
	field_object(item, NAMES("prefix", "exact", "from", "refused"));
	prefix = config_read_prefix(field_required(item, "prefix"));
	exact = field_boolean(field_member(item, "exact"), false);
	count = field_array(from, ACCEPT_FROM_MAX);
	if (from.value != NULL && count == 0)
		field_fail(from, "names no node; list their ids, or leave it out for every node");
	if (field_boolean(field_member(item, "refused"), false)) {
		list->refused = list->refused ?: create();
		list = list->refused;
	}
	if (item.document->failed)
		return;
	add(list, prefix, from.value != NULL ? ACCEPT_SOME_NODE : FROM_ANY_NODE, exact);
	for (size_t i = 0; i < count; i++)
		add(list, prefix, field_integer(field_item(from, i), 1, NODE_ID_MAX, 0), exact);
}

struct accept_list *accept_list_read(struct field section)
{
	size_t count = field_array(section, ACCEPT_MAX);
	struct accept_list *list;

	if (section.value == NULL)
		return NULL;
	list = create();
	for (size_t i = 0; i < count; i++)
		read_item(list, field_item(section, i));
	return list;
}

void accept_list_free(struct accept_list *list)
{
	while (list != NULL) {
		struct accept_list *next = list->refused;

		table_clear(&list->entries);
		free(list);
		list = next;
	}
}

static bool has_entry(const struct accept_list *list, struct entry_key key, bool for_longer)
{
	const struct entry *entry = table_find(&list->entries, &key);

	return entry != NULL && (entry->allows_longer || !for_longer);
}

bool accept_list_allows(const struct accept_list *list, const struct prefix *prefix,
			uint16_t announcer)
{
	if (list == NULL)
		return true;
	for (unsigned int length = 0; length <= prefix->length; length++) {
		bool longer = prefix->length > length;
		struct prefix outer;

		if (!list->has_length[length])
			continue;
		outer = prefix_make(prefix->family, prefix->address, length);
		if (has_entry(list, (struct entry_key){outer, FROM_ANY_NODE}, longer) ||
		    has_entry(list, (struct entry_key){outer, announcer}, longer))
			return true;
	}
	return false;
}

bool accept_list_means_to_refuse(const struct accept_list *list, const struct prefix *prefix,
				 uint16_t announcer)
{
	return list->refused != NULL ? accept_list_allows(list->refused, prefix, announcer)
				     : list->entries.count == 0;
}

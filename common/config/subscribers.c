#include "common/config/subscribers.h"

#include "common/config/values.h"

#include <stdlib.h>

#define PREFIXES_EACH_MAX 256

static uint64_t id_of(const char *name)
{
	uint64_t id = 0;

	for (const char *c = name; *c != '\0'; c++)
		id = mix64(id + (uint8_t)*c);
	return id;
}

/* The id is a subscriber's first member. */
static int by_id(const void *a, const void *b)
{
	return (*(const uint64_t *)a > *(const uint64_t *)b) -
	       (*(const uint64_t *)a < *(const uint64_t *)b);
}

static int by_prefix(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(struct prefix));
}

/* Returns how many prefixes it has. */
static size_t read_subscriber(struct subscriber_config *subscriber, struct field item)
{
	struct field prefixes;
	size_t count;

	field_object(item, NAMES("name", "prefixes", "down_mbps", "up_mbps"));
	subscriber->name = field_string(field_required(item, "name"), SUBSCRIBER_NAME_SIZE - 1, "");
	subscriber->id = id_of(subscriber->name);
	subscriber->rates_bps[DOWN] = config_read_rate(field_member(item, "down_mbps"));
	subscriber->rates_bps[UP] = config_read_rate(field_member(item, "up_mbps"));
	prefixes = field_required(item, "prefixes");
	count = field_array(prefixes, PREFIXES_EACH_MAX);
	if (count == 0)
		field_fail(prefixes, "is empty; list the subscriber's addresses, like "
				     "[\"192.0.2.8/29\"]");
	return count;
}

static void read_prefixes(struct subscriber_list *list, struct field section)
{
	struct subscriber_prefix *each = list->prefixes =
		xcalloc(list->prefix_count, sizeof(*list->prefixes));
	char text[PREFIX_TEXT_SIZE];

	for (uint32_t number = 0; number < list->count; number++) {
		const struct field own =
			field_member(field_item(section, list->by_id[number].position), "prefixes");

		for (size_t i = 0; i < json_array_size(own.value); i++)
			*each++ = (struct subscriber_prefix){config_read_prefix(field_item(own, i)),
							     number};
	}
	qsort(list->prefixes, list->prefix_count, sizeof(*each), by_prefix);
	for (each = list->prefixes + 1; each < list->prefixes + list->prefix_count; each++) {
		const uint32_t a = list->by_id[each->number].position,
			       b = list->by_id[each[-1].number].position;

		if (by_prefix(each, each - 1) == 0)
			field_fail(field_member(field_item(section, MAX(a, b)), "prefixes"),
				   "%s is also listed under subscribers[%u]; list it once",
				   prefix_format(&each->prefix, text), MIN(a, b));
	}
}

void subscriber_list_read(struct subscriber_list *list, struct field section)
{
	list->count = field_array(section, SUBSCRIBERS_MAX);
	list->by_id = xcalloc(list->count, sizeof(*list->by_id));
	for (uint32_t i = 0; i < list->count; i++) {
		list->by_id[i].position = i;
		list->prefix_count += read_subscriber(&list->by_id[i], field_item(section, i));
	}
	if (list->prefix_count > SUBSCRIBER_PREFIXES_MAX)
		field_fail(section, "has more than %d prefixes in all; list wider ones",
			   SUBSCRIBER_PREFIXES_MAX);
	qsort(list->by_id, list->count, sizeof(*list->by_id), by_id);
	for (uint32_t i = 1; i < list->count; i++) {
		const struct subscriber_config *a = &list->by_id[i], *b = a - 1;

		if (a->id == b->id)
			field_fail(field_member(field_item(section, MAX(a->position, b->position)),
						"name"),
				   "\"%s\" is also the name of subscribers[%u]; rename one, or "
				   "list all the prefixes under one",
				   a->name, MIN(a->position, b->position));
	}
	if (!section.document->failed)
		read_prefixes(list, section);
}

void subscriber_list_free(struct subscriber_list *list)
{
	free(list->by_id);
	free(list->prefixes);
}

const struct subscriber_config *subscriber_list_find(const struct subscriber_list *list,
						     uint64_t id)
{
	return bsearch(&id, list->by_id, list->count, sizeof(*list->by_id), by_id);
}

#include "dataplane/subscriber/subscribers.h"

#include "dataplane/base/rcu.h"

#include <stdlib.h>

struct subscriber *subscriber_places;
struct prefix_map *subscriber_map;

static struct listed_subscriber *listed;
static size_t listed_count;

/* The list that is on its way */
static struct msg_subscriber_prefix *coming;
static uint32_t coming_count;

struct listed_subscriber *subscribers_listed(size_t *count)
{
	*count = listed_count;
	return listed;
}

static void set_place(uint32_t place, const struct msg_subscriber_prefix *terms)
{
	STORE(subscriber_places[place].id, terms->id);
	for (int way = 0; way < DIRECTIONS; way++)
		STORE(subscriber_places[place].plans[way].rate_bps, terms->rates_bps[way]);
}

/* Both lists are in the order of their ids. One that leaves is let out of its queues at once. */
static void find_places(struct listed_subscriber *next, size_t count)
{
	bool taken[SUBSCRIBERS_MAX] = {0};
	uint32_t free_place = 0;
	size_t at = 0;

	for (size_t i = 0; i < listed_count; i++) {
		const struct listed_subscriber *old = &listed[i];

		while (at < count && next[at].id < old->id)
			at++;
		if (at < count && next[at].id == old->id) {
			next[at++] = *old;
			taken[old->place] = true;
		} else {
			set_place(old->place, &(struct msg_subscriber_prefix){0});
		}
	}
	for (at = 0; at < count; at++) {
		if (next[at].place != SUBSCRIBERS_MAX)
			continue;
		while (taken[free_place])
			free_place++;
		next[at].place = free_place++;
	}
}

static void install(void)
{
	struct prefix_value *values = xcalloc(coming_count, sizeof(*values));
	struct prefix_map *old = subscriber_map;
	struct listed_subscriber *next;
	size_t count = 0;

	for (uint32_t i = 0; i < coming_count; i++)
		count = MAX(count, coming[i].number + 1U);
	next = xcalloc(count, sizeof(*next));
	for (size_t i = 0; i < count; i++)
		next[i] = (struct listed_subscriber){.place = SUBSCRIBERS_MAX, .is_new = true};
	for (uint32_t i = 0; i < coming_count; i++)
		next[coming[i].number].id = coming[i].id;
	if (subscriber_places == NULL && count > 0)
		subscriber_places = xcalloc(SUBSCRIBERS_MAX, sizeof(*subscriber_places));
	find_places(next, count);
	for (uint32_t i = 0; i < coming_count; i++) {
		set_place(next[coming[i].number].place, &coming[i]);
		values[i] =
			(struct prefix_value){coming[i].prefix, next[coming[i].number].place + 1};
	}
	STORE_RELEASE(subscriber_map, count > 0 ? prefix_map_create(values, coming_count) : NULL);
	rcu_retire(old);
	free(values);
	free(listed);
	listed = next;
	listed_count = count;
}

bool subscribers_take(const struct msg_subscribers *part)
{
	if (part->first == 0)
		coming_count = 0;
	if (part->first != coming_count)
		return false;
	coming = xrealloc(coming, (part->total + 1) * sizeof(*coming));
	memcpy(coming + coming_count, part->prefixes, part->count * sizeof(*coming));
	coming_count += part->count;
	if (coming_count < part->total)
		return false;
	install();
	free(coming);
	coming = NULL;
	coming_count = 0;
	return true;
}

/* Finds the sets that a question concerns, without a look at all the others. */
#pragma once

#include "common/base/table.h"
#include "common/ipc/messages.h"

/* A list's name is one of these, plus the number that its comment names. */
enum {
	LIST_TO_NODE = 0,           /* a node's id: they have a path that ends there */
	LIST_BY_NEIGHBOR = 1 << 16, /* a node's id: they have a path that begins with it */
	LIST_GROUPS = 2 << 16,
	LIST_PERMANENT,
	LIST_QUEUED, /* how many of their searches have failed: they wait for another */
};

struct path_set;

/* The lists are in the order of their names, and each has its sets in the order of their keys. */
struct set_lists {
	struct table entries;
};

void lists_init(struct set_lists *lists);
void lists_free(struct set_lists *lists);

/* A set is on a list once, until it has left as often as it has joined. Leaving again is harmless.
 */
void list_join(struct set_lists *lists, uint32_t list, struct path_set *set);
void list_leave(struct set_lists *lists, uint32_t list, const struct path_set *set);

/* A place in a walk over the lists from `list` to `last`. Sets may join, leave or be freed
 * meanwhile. */
struct list_walk {
	uint32_t list, last;
	struct pathset_key after;
};

/* NULL at the end. */
struct path_set *list_next(const struct set_lists *lists, struct list_walk *walk);

#define LIST_FOREACH_SET(set, lists, list)               \
	for (struct list_walk set##_walk = {list, list}; \
	     ((set) = list_next(lists, &set##_walk)) != NULL;)

/* Finds the sets that a question concerns, without a look at all the others. */
#pragma once

#include "common/base/table.h"
#include "common/ipc/messages.h"

/* A list's name is one of these, or a node's id for the sets that have a path to it. */
enum {
	LIST_QUEUED = UINT16_MAX + 1, /* they wait for a search */
	LIST_GROUPS,
};

struct path_set;

/* Each list has its sets in the order of their keys. */
struct set_lists {
	struct table entries;
};

void lists_init(struct set_lists *lists);
void lists_free(struct set_lists *lists);

/* A set is on a list once, until it has left as often as it has joined. */
void list_join(struct set_lists *lists, uint32_t list, struct path_set *set);
void list_leave(struct set_lists *lists, uint32_t list, const struct path_set *set);

/* Walks a list, from NULL to NULL. Sets may join and leave meanwhile. */
struct path_set *list_next(const struct set_lists *lists, uint32_t list,
			   const struct path_set *after);

#define LIST_FOREACH_SET(set, lists, list) \
	for ((set) = NULL; ((set) = list_next(lists, list, set)) != NULL;)

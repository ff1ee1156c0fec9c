/* The `accept` section: which of the other nodes' prefixes this node uses. */
#pragma once

#include "common/base/address.h"
#include "common/base/json_field.h"
#include "common/base/table.h"

#define ACCEPT_MAX 1024
#define ACCEPT_FROM_MAX 256

/* As the announcer: asks whether there is any node from which the prefix would be accepted. */
#define ACCEPT_SOME_NODE UINT16_MAX

struct accept_list {
	struct table entries;
	bool has_length[128 + 1];
	struct accept_list *refused; /* the items that accept nothing, or NULL */
};

/* NULL if the section is absent. */
struct accept_list *accept_list_read(struct field section);
void accept_list_free(struct accept_list *list);

/* Without a list, everything is accepted. */
bool accept_list_allows(const struct accept_list *list, const struct prefix *prefix,
			uint16_t announcer);

/* Of a prefix that the list refuses: whether it says that this is meant, as an empty one does. */
bool accept_list_means_to_refuse(const struct accept_list *list, const struct prefix *prefix,
				 uint16_t announcer);

#include "dataplane/ip/mesh_prefixes.h"

#include "dataplane/base/rcu.h"

#include <stdlib.h>

/* In place of a target: this node's own default route. */
#define TARGET_UPLINK (TARGET_NOWHERE + 1)

bool mesh_has_uplink[2];

static struct prefix_map *installed, *followed;

uint32_t mesh_prefix_target(const void *address, bool v4)
{
	const uint32_t target = prefix_map_find(LOAD_ACQUIRE(followed), address, v4)
					?: prefix_map_find(LOAD_ACQUIRE(installed), address, v4);

	return target < TARGET_COUNT ? target : TARGET_NONE;
}

bool mesh_prefix_is_uplink(const void *address, bool v4)
{
	return LOAD(mesh_has_uplink[v4]) &&
	       prefix_map_find(LOAD_ACQUIRE(installed), address, v4) == TARGET_UPLINK;
}

void mesh_prefixes_follow(struct prefix_map *next_hops)
{
	struct prefix_map *old = followed;

	STORE_RELEASE(followed, next_hops);
	if (old != NULL)
		rcu_synchronize();
	free(old);
}

void mesh_prefixes_install(const struct table *prefixes, uint16_t self)
{
	struct prefix_value *values = xcalloc(prefixes->count, sizeof(*values)), *value = values;
	struct prefix_map *old = installed;
	const struct msg_prefix *each;
	bool has_uplink[2] = {0};

	TABLE_FOREACH(each, prefixes) {
		const bool is_uplink = each->target == self && each->prefix.length == 0;

		has_uplink[each->prefix.family == 4] |= is_uplink;
		*value++ =
			(struct prefix_value){each->prefix, is_uplink              ? TARGET_UPLINK
							    : each->target != self ? each->target
										   : TARGET_NONE};
	}
	STORE_RELEASE(installed, prefix_map_create(values, prefixes->count));
	for (int v4 = 0; v4 <= 1; v4++)
		STORE(mesh_has_uplink[v4], has_uplink[v4]);
	rcu_retire(old);
	free(values);
}

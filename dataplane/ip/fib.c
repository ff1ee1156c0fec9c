#include "dataplane/ip/fib.h"

#include "dataplane/base/eal.h"
#include "dataplane/base/rcu.h"

#include <rte_errno.h>

#define V4_GROUPS 8192
#define V6_GROUPS 32768

struct fib fib;

/*
 * Both tables change in place, one whole entry at a time. The only hazard is a group that a
 * removal frees while a worker is inside it, so an addition first waits out any removals.
 */
static bool groups_freed;

int fib_init(struct error *error)
{
	struct rte_lpm_config v4 = {.max_rules = FIB_ROUTES_MAX, .number_tbl8s = V4_GROUPS};
	struct rte_lpm6_config v6 = {.max_rules = FIB_ROUTES_MAX, .number_tbl8s = V6_GROUPS};

	fib.v4 = rte_lpm_create("v4", packet_pool->socket_id, &v4);
	fib.v6 = fib.v4 != NULL ? rte_lpm6_create("v6", packet_pool->socket_id, &v6) : NULL;
	return fib.v6 != NULL ? 0 : eal_out_of_memory(error, "the routing tables");
}

bool fib_set(const struct prefix *prefix, uint32_t next_hop)
{
	bool v4 = prefix->family == 4;
	uint32_t address;

	memcpy(&address, prefix->address, sizeof(address));
	address = be32toh(address);
	if (prefix->length == 0) {
		PUBLISH(*(v4 ? &fib.default_v4 : &fib.default_v6), next_hop);
		return true;
	}
	if (next_hop == FIB_NONE) {
		groups_freed = true;
		return (v4 ? rte_lpm_delete(fib.v4, address, prefix->length)
			   : rte_lpm6_delete(fib.v6, prefix->address, prefix->length)) == 0;
	}
	if (groups_freed)
		rcu_synchronize();
	groups_freed = false;
	return (v4 ? rte_lpm_add(fib.v4, address, prefix->length, next_hop)
		   : rte_lpm6_add(fib.v6, prefix->address, prefix->length, next_hop)) == 0;
}

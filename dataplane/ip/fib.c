#include "dataplane/ip/fib.h"

#include "dataplane/base/eal.h"
#include "dataplane/base/rcu.h"

#include <rte_errno.h>

struct fib fib;

/*
 * Both tables change in place, one whole entry at a time. The only hazard is a group that a
 * removal frees while a worker is inside it, so an addition first waits out any removals.
 */
static bool groups_freed;

int fib_init(struct error *error)
{
	struct rte_lpm_config v4 = {.max_rules = FIB_ROUTES_MAX,
				    .number_tbl8s = FIB_GROUPS_MAX(true)};
	struct rte_lpm6_config v6 = {.max_rules = FIB_ROUTES_MAX,
				     .number_tbl8s = FIB_GROUPS_MAX(false)};

	fib.v4 = rte_lpm_create("v4", packet_pool->socket_id, &v4);
	fib.v6 = fib.v4 != NULL ? rte_lpm6_create("v6", packet_pool->socket_id, &v6) : NULL;
	return fib.v6 != NULL ? 0 : eal_out_of_memory(error, "the routing tables");
}

static void mark_range(bool *marks, const uint8_t *first, unsigned int fixed_bits)
{
	for (unsigned int i = 0; i < 1U << (16 - fixed_bits); i++)
		STORE(marks[htobe16((first[0] << 8 | first[1]) + i)], true);
}

/* A mark is never taken back, since a needless one costs only a lookup. */
static void mark_martian(const struct prefix *prefix)
{
	if (prefix->length <= 16)
		mark_range(prefix->family == 4 ? fib.martians.v4_first : fib.martians.v6_first,
			   prefix->address, prefix->length);
	else if (prefix->family == 4)
		mark_range(fib.martians.v4_last, prefix->address + 2, prefix->length - 16);
}

/* fib_lookup_v4() knows 224.0.0.0/3 without an entry, until a wider one would hide that. */
static bool set_v4(uint32_t address, unsigned int length, uint32_t next_hop)
{
	const unsigned int groups_length = 3;

	if (address == INADDR_UNSPEC_GROUP && length == groups_length)
		return true;
	if (length < groups_length && (address ^ INADDR_UNSPEC_GROUP) >> (32 - length) == 0 &&
	    rte_lpm_add(fib.v4, INADDR_UNSPEC_GROUP, groups_length, FIB_MARTIAN) != 0)
		return false;
	return rte_lpm_add(fib.v4, address, length, next_hop) == 0;
}

bool fib_set(const struct prefix *prefix, uint32_t next_hop)
{
	bool v4 = prefix->family == 4;
	uint32_t address;

	memcpy(&address, prefix->address, sizeof(address));
	address = be32toh(address);
	if (next_hop == FIB_MARTIAN)
		mark_martian(prefix);
	if (prefix->length == 0) {
		STORE_RELEASE(*(v4 ? &fib.default_v4 : &fib.default_v6), next_hop);
		return true;
	}
	if (next_hop == FIB_NONE) {
		groups_freed = true;
		return (v4 ? rte_lpm_delete(fib.v4, address, prefix->length)
			   : rte_lpm6_delete(fib.v6, LPM6_ADDRESS(prefix->address),
					     prefix->length)) == 0;
	}
	if (groups_freed)
		rcu_synchronize();
	groups_freed = false;
	return v4 ? set_v4(address, prefix->length, next_hop)
		  : rte_lpm6_add(fib.v6, LPM6_ADDRESS(prefix->address), prefix->length, next_hop) ==
			       0;
}

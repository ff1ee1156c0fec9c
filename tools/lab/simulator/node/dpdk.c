/* All nodes share one instance of DPDK, in which every object needs a name of its own. */
#include "dataplane/ip/fib.h"
#include "tools/lab/simulator/node/wrap.h"

#include <rte_eal.h>
#include <rte_rcu_qsbr.h>

static const char *unique_name(void)
{
	static char name[RTE_MEMPOOL_NAMESIZE];

	snprintf(name, sizeof(name), "%" PRIx64, random_next(&sim_random));
	return name;
}

WRAP(rte_eal_init);
int wrap_rte_eal_init(int argc, char **argv)
{
	/* The thread that has started it is its first core. */
	return rte_lcore_id() == LCORE_ID_ANY ? real_rte_eal_init(argc, argv) : 0;
}

WRAP(rte_thread_register);
int wrap_rte_thread_register(void)
{
	return 0;
}

WRAP(rte_ring_create);
struct rte_ring *wrap_rte_ring_create(const char *name, unsigned int count, int socket,
				      unsigned int flags)
{
	return real_rte_ring_create(unique_name(), count, socket, flags);
}

WRAP(rte_ring_create_elem);
struct rte_ring *wrap_rte_ring_create_elem(const char *name, unsigned int size, unsigned int count,
					   int socket, unsigned int flags)
{
	return real_rte_ring_create_elem(unique_name(), size, count, socket, flags);
}

WRAP(rte_rcu_qsbr_dq_create);
struct rte_rcu_qsbr_dq *wrap_rte_rcu_qsbr_dq_create(const struct rte_rcu_qsbr_dq_parameters *given)
{
	struct rte_rcu_qsbr_dq_parameters parameters = *given;

	parameters.name = unique_name();
	return real_rte_rcu_qsbr_dq_create(&parameters);
}

static unsigned int count_buffers(void)
{
	return rte_mempool_in_use_count(packet_pool);
}

WRAP(rte_mempool_create_empty);
struct rte_mempool *wrap_rte_mempool_create_empty(const char *name, unsigned int count,
						  unsigned int size, unsigned int cache_size,
						  unsigned int private_size, int socket,
						  unsigned int flags)
{
	this_process()->count_buffers = count_buffers;
	return real_rte_mempool_create_empty(unique_name(), count, size, cache_size, private_size,
					     socket, flags);
}

/* Hosts are behind the kernel, so these tables stay empty, and one pair serves every node. */
WRAP(fib_init);
int wrap_fib_init(struct error *error)
{
	fib.v4 = rte_lpm_find_existing("v4");
	fib.v6 = rte_lpm6_find_existing("v6");
	return fib.v4 != NULL ? 0 : real_fib_init(error);
}

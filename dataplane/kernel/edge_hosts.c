#include "dataplane/kernel/edge_hosts.h"

#include "common/base/table.h"
#include "dataplane/base/rcu.h"
#include "dataplane/ip/fib.h"
#include "dataplane/port/port.h"

struct host_key {
	struct prefix address;
	uint16_t zero;
	uint32_t ifindex;
};

struct host {
	struct host_key key;
	struct kernel_neighbor neighbor;
	uint32_t next_hop;
	bool seen;
};

static struct table hosts = {.limit = EDGE_HOSTS_MAX,
			     .key_size = sizeof(struct host_key),
			     .record_size = sizeof(struct host)};

/* A slot of fib.hosts never changes while the FIB may lead to it. */
static bool slot_taken[EDGE_HOSTS_MAX];

void edge_hosts_begin(void)
{
	struct host *host;

	TABLE_FOREACH(host, &hosts)
		host->seen = false;
}

static const struct port *edge_port(unsigned int ifindex)
{
	for (const struct port *port = ports; port < ports + port_count; port++)
		if (!port->is_mesh && port->ifindex == ifindex)
			return port;
	return NULL;
}

static uint32_t take_slot(const struct edge_host *wanted)
{
	for (uint32_t slot = 0; slot < EDGE_HOSTS_MAX; slot++) {
		if (slot_taken[slot])
			continue;
		slot_taken[slot] = true;
		fib.hosts[slot] = *wanted;
		rte_atomic_thread_fence(__ATOMIC_RELEASE);
		return FIB_HOST | slot;
	}
	main_drop(DROP_route_table_full);
	return FIB_NONE;
}

uint32_t edge_hosts_add(const struct kernel_neighbor *neighbor)
{
	struct host_key key = {.address = neighbor->address, .ifindex = neighbor->ifindex};
	const struct port *port = edge_port(neighbor->ifindex);
	struct host *host = port != NULL ? table_get(&hosts, &key) : NULL;
	struct edge_host wanted;

	if (host == NULL) {
		if (port != NULL)
			main_drop(DROP_route_table_full);
		return FIB_NONE;
	}
	wanted = (struct edge_host){
		.mac = neighbor->mac, .port_mac = port->mac, .port = port->index};
	if (host->next_hop == FIB_NONE || memcmp(&fib.hosts[FIB_VALUE(host->next_hop)], &wanted,
						 offsetof(struct edge_host, used)) != 0)
		host->next_hop = take_slot(&wanted);
	host->neighbor = *neighbor;
	host->seen = true;
	return host->next_hop;
}

uint32_t edge_hosts_find(unsigned int ifindex, const struct prefix *address)
{
	const struct host *host =
		table_find(&hosts, &(struct host_key){.address = *address, .ifindex = ifindex});

	return host != NULL && host->seen ? host->next_hop : FIB_NONE;
}

void edge_hosts_end(void)
{
	bool still_taken[EDGE_HOSTS_MAX] = {0};
	struct host *host;

	TABLE_FOREACH_REVERSE(host, &hosts) {
		struct edge_host *slot = &fib.hosts[FIB_VALUE(host->next_hop)];

		if (!host->seen || host->next_hop == FIB_NONE) {
			table_remove(&hosts, host);
			continue;
		}
		still_taken[FIB_VALUE(host->next_hop)] = true;
		/* The kernel sees none of the fast path's packets, and would never check again. */
		if (host->neighbor.stale && LOAD(slot->used)) {
			STORE(slot->used, false);
			netlink_use_neighbor(&host->neighbor);
		}
	}
	if (memcmp(slot_taken, still_taken, sizeof(slot_taken)) != 0)
		rcu_synchronize();
	memcpy(slot_taken, still_taken, sizeof(slot_taken));
}

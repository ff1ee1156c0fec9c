#include "dataplane/kernel/edge_hosts.h"

#include "common/base/table.h"
#include "dataplane/base/rcu.h"
#include "dataplane/ip/fib.h"
#include "dataplane/kernel/ifaces.h"

#include <linux/neighbour.h>

#define NUD_RESOLVED (NUD_PERMANENT | NUD_REACHABLE | NUD_STALE | NUD_DELAY | NUD_PROBE)

struct host {
	struct host_key {
		struct prefix address;
		uint8_t port;
	} key;
	uint16_t slot;
	bool stale;
	bool unconfirmed;
};

static struct table hosts = {.limit = EDGE_HOSTS_MAX - 1,
			     .key_size = sizeof(struct host_key),
			     .record_size = sizeof(struct host)};

static struct {
	bool taken;
	uint32_t entries; /* of the FIB that lead to it */
} slots[EDGE_HOSTS_MAX];

static bool is_resolved(const struct host *host)
{
	return host != NULL && fib.hosts[host->slot].address.resolved;
}

static struct host *host_for(const struct host_key *key)
{
	struct host *host = table_get(&hosts, key);

	if (host == NULL) {
		main_drop(DROP_route_table_full);
	} else if (host->slot == NO_HOST) {
		while (slots[++host->slot].taken)
			continue;
		slots[host->slot].taken = true;
	}
	return host;
}

bool edge_hosts_apply(const struct nlmsghdr *message, struct prefix *address)
{
	const struct ndmsg *head = mnl_nlmsg_get_payload(message);
	const struct attributes found = netlink_attributes(message, sizeof(*head));
	const struct nlattr *mac = found.of[NDA_LLADDR];
	const unsigned int port = iface_of(head->ndm_ifindex);
	union host_address now = {0};
	struct host_key key;
	struct host *host;
	bool was_resolved;

	if (!is_ip_family(head->ndm_family) || port >= IFACE_MESH || found.of[NDA_DST] == NULL ||
	    (head->ndm_flags & NTF_PROXY))
		return false;
	*address = netlink_host(found.of[NDA_DST], head->ndm_family);
	key = (struct host_key){*address, port};
	now.resolved = message->nlmsg_type == RTM_NEWNEIGH && (head->ndm_state & NUD_RESOLVED) &&
		       mac != NULL && mnl_attr_get_payload_len(mac) == sizeof(now.mac);
	host = now.resolved ? host_for(&key) : table_find(&hosts, &key);
	if (host == NULL)
		return false;
	if (now.resolved)
		memcpy(&now.mac, mnl_attr_get_payload(mac), sizeof(now.mac));
	was_resolved = is_resolved(host);
	STORE(fib.hosts[host->slot].address.word, now.word);
	host->stale = now.resolved && (head->ndm_state & NUD_STALE);
	host->unconfirmed = false;
	return now.resolved != was_resolved;
}

void edge_hosts_begin_dump(void)
{
	struct host *host;

	TABLE_FOREACH(host, &hosts)
		host->unconfirmed = true;
}

void edge_hosts_end_dump(void)
{
	struct host *host;

	TABLE_FOREACH(host, &hosts) {
		if (!host->unconfirmed)
			continue;
		host->stale = false;
		STORE(fib.hosts[host->slot].address.word, 0);
	}
}

uint32_t edge_hosts_gateway(unsigned int port, const struct prefix *address)
{
	const struct host *host = host_for(&(struct host_key){*address, port});

	return FIB_HOST_AT(port, host != NULL ? host->slot : NO_HOST);
}

uint32_t edge_hosts_find(unsigned int port, const struct prefix *address)
{
	const struct host *host = table_find(&hosts, &(struct host_key){*address, port});

	return is_resolved(host) ? FIB_HOST_AT(port, host->slot) : FIB_NONE;
}

bool edge_hosts_has(const struct prefix *address)
{
	for (unsigned int port = 0; port < IFACE_MESH; port++)
		if (iface_ifindex(port) != 0 && edge_hosts_find(port, address) != FIB_NONE)
			return true;
	return false;
}

void edge_hosts_follow_entry(uint32_t before, uint32_t after)
{
	if (FIB_KIND(before) == FIB_HOST)
		slots[FIB_SLOT(before)].entries--;
	if (FIB_KIND(after) == FIB_HOST)
		slots[FIB_SLOT(after)].entries++;
}

/* The kernel sees none of the fast path's packets, and would never check the host again. */
static void tell_kernel_of_use(struct mnl_socket *requests, const struct host *host)
{
	union request request;
	struct ndmsg *head = netlink_begin(&request, RTM_NEWNEIGH, 0, sizeof(*head));

	*head = (struct ndmsg){.ndm_family = socket_family_of(&host->key.address),
			       .ndm_ifindex = (int)iface_ifindex(host->key.port),
			       .ndm_flags = NTF_USE};
	netlink_put_address(&request, NDA_DST, &host->key.address);
	netlink_ask(requests, &request, NULL, NULL);
}

void edge_hosts_maintain(struct mnl_socket *requests)
{
	const uint32_t count = hosts.count;
	struct host *host;

	TABLE_FOREACH_REVERSE(host, &hosts) {
		if (host->stale && LOAD(fib.hosts[host->slot].used)) {
			STORE(fib.hosts[host->slot].used, false);
			tell_kernel_of_use(requests, host);
		} else if (!is_resolved(host) && slots[host->slot].entries == 0) {
			slots[host->slot].taken = false;
			table_remove(&hosts, host);
		}
	}
	/* A worker may still hold a freed slot, which must not become another host's meanwhile. */
	if (hosts.count != count)
		rcu_synchronize();
}

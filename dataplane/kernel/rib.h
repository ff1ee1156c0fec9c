/* A copy of the kernel's routing tables, a trie for each. The mirror's thread only. */
#pragma once

#include "common/kernel/netlink.h"
#include "common/kernel/own_routes.h"
#include "dataplane/kernel/trie.h"

/* Over three times the Internet's routes of both families. */
#define RIB_ROUTES_MAX (4U << 20)
#define RIB_TABLES_MAX 4096

/* One route, or one next hop of an IPv6 route that has several. */
struct rib_route {
	struct rib_route *next;
	uint64_t identity; /* among the prefix's routes of one selector and metric */
	uint32_t selector; /* not 0 if it holds only for some sources or types of service */
	uint32_t metric;
	uint32_t ifindex;
	struct prefix gateway; /* family 0: on the link */
	uint8_t type;          /* RTN_UNICAST and so on */
	bool plain;            /* it only names an interface, and perhaps a gateway */
	bool sibling;
	bool ours, guard;
	bool unconfirmed;
	uint16_t mesh_hop_count;
	struct prefix mesh_hops[]; /* the gateways in the mesh, if it has several next hops */
};

/* braid's routes with this metric, or its like for their kind, are ours, and so are their guards.
 */
void rib_init(uint32_t our_metric);

/* NULL if the table has never had a route. The main and local tables always exist. */
struct trie_node *rib_root(uint32_t table, bool v4);

/* The prefix's node in the main table. */
struct trie_node *rib_node(const struct prefix *prefix);

struct rib_change {
	uint32_t table; /* 0: the message was about no route of ours to follow */
	struct prefix prefix;
	bool ambiguous; /* only a dump can tell what the kernel now has */
};

/* Takes RTM_NEWROUTE or RTM_DELROUTE. The caller prunes the main table. */
struct rib_change rib_apply(const struct nlmsghdr *message);

/* The routes that are not applied again between these two calls are forgotten. */
void rib_begin_dump(void);
void rib_end_dump(void);

size_t rib_count(void);
size_t rib_guard_count(void);

/* False if a route has been refused since the last dump began. */
bool rib_is_complete(void);

/* The route that the kernel takes for every packet, or NULL if that is not so simple. */
const struct rib_route *rib_chosen(const struct trie_node *node);

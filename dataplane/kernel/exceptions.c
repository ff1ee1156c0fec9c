#include "dataplane/kernel/exceptions.h"

#include "dataplane/kernel/ifaces.h"
#include "dataplane/kernel/own_routes.h"

#include <linux/fib_rules.h>
#include <linux/xfrm.h>
#include <net/if.h>

/* How finely a rule's table is told from the rest of the addresses. */
#define PREFIXES_PER_TABLE 16

struct traffic {
	struct prefix source, destination;
	uint64_t ifaces_in;
};

struct search {
	struct fast_path *paths;
	bool detouring;
	bool reached_main[2]; /* by a rule that every packet matches */
};

static struct address_range range_of(const struct prefix *prefix)
{
	static const uint64_t ones[2] = {UINT64_MAX, UINT64_MAX};
	const struct prefix mask = prefix_make(prefix->family, ones, prefix->length);
	struct address_range range;

	memcpy(&range.first, prefix->address, sizeof(range.first));
	memcpy(&range.mask, mask.address, sizeof(range.mask));
	return range;
}

static void widen(struct address_range *range, struct address_range other)
{
	for (size_t i = 0; i < ARRAY_SIZE(range->mask.words); i++)
		range->mask.words[i] &=
			other.mask.words[i] & ~(range->first.words[i] ^ other.first.words[i]);
}

/* When the list is full, its last exception grows to take in the new one. */
static void except(struct fast_path *path, const struct traffic *traffic)
{
	const struct exception new = {range_of(&traffic->source), range_of(&traffic->destination),
				      traffic->ifaces_in};
	struct exception *last = &path->exceptions[EXCEPTIONS_MAX - 1];

	for (uint32_t i = 0; i < path->exception_count; i++)
		if (memcmp(&path->exceptions[i], &new, sizeof(new)) == 0)
			return;
	if (path->exception_count < EXCEPTIONS_MAX) {
		path->exceptions[path->exception_count++] = new;
		return;
	}
	widen(&last->source, new.source);
	widen(&last->destination, new.destination);
	last->ifaces_in |= new.ifaces_in;
}

static void except_all(struct fast_path *path)
{
	except(path, &(struct traffic){.ifaces_in = IFACES_ALL});
}

/* Covers the routes at and below the node with no more than `budget` prefixes. */
/* NOLINTNEXTLINE(misc-no-recursion): no deeper than an address has bits */
static void except_routes(struct fast_path *path, struct traffic traffic,
			  const struct trie_node *node, unsigned int budget)
{
	bool forks;

	if (node == NULL || !trie_overlaps(node, &traffic.destination))
		return;
	forks = node->children[0] != NULL && node->children[1] != NULL;
	if (node->routes == NULL && (budget > 1 || !forks)) {
		except_routes(path, traffic, node->children[0], forks ? budget / 2 : budget);
		except_routes(path, traffic, node->children[1], forks ? budget / 2 : budget);
		return;
	}
	if (node->prefix.length > traffic.destination.length)
		traffic.destination = node->prefix;
	except(path, &traffic);
}

/*
 * The incoming interfaces of the forwarded packets that a rule could match. Such a packet has no
 * outgoing interface yet and belongs to root. It may have any mark, which netfilter could give it.
 */
static uint64_t ifaces_matched(const struct attributes *found)
{
	const struct nlattr *users = found->of[FRA_UID_RANGE], *name = found->of[FRA_IIFNAME];

	/* A VRF's rule is for its own interfaces, which ifaces.c keeps off the fast path. */
	if (found->of[FRA_OIFNAME] != NULL || found->of[FRA_L3MDEV] != NULL)
		return 0;
	if (users != NULL && ((struct fib_rule_uid_range *)mnl_attr_get_payload(users))->start > 0)
		return 0;
	if (name != NULL)
		return IFACE_BIT(iface_of(if_nametoindex(mnl_attr_get_str(name)))) & IFACES_ALL;
	return IFACES_ALL;
}

/* An attribute that this code does not know counts as a condition. */
static bool always_decides(const struct nlmsghdr *message)
{
	const struct fib_rule_hdr *head = mnl_nlmsg_get_payload(message);
	const struct nlattr *attribute;

	mnl_attr_for_each(attribute, message, sizeof(*head)) {
		const uint16_t type = mnl_attr_get_type(attribute);

		if (type != FRA_TABLE && type != FRA_PRIORITY && type != FRA_PROTOCOL &&
		    (type != FRA_SUPPRESS_PREFIXLEN || mnl_attr_get_u32(attribute) != UINT32_MAX))
			return false;
	}
	return head->tos == 0 && !(head->flags & FIB_RULE_INVERT);
}

/* Rules come in the order in which the kernel tries them. */
static void see_rule(const struct nlmsghdr *message, void *context)
{
	const struct fib_rule_hdr *head = mnl_nlmsg_get_payload(message);
	const struct attributes found = netlink_attributes(message, sizeof(*head));
	const uint32_t table = netlink_u32(found.of[FRA_TABLE]);
	const bool v4 = head->family == AF_INET, looks_up = head->action == FR_ACT_TO_TBL;
	struct search *search = context;
	struct traffic traffic = {.source.family = v4 ? 4 : 6,
				  .destination.family = v4 ? 4 : 6,
				  .ifaces_in = IFACES_ALL};

	if (!is_ip_family(head->family) || search->reached_main[v4] || head->action == FR_ACT_NOP)
		return;
	/* The FIB follows our own rules, and the local table. */
	if (is_own_rule(message) || (looks_up && table == RT_TABLE_LOCAL))
		return;
	if (looks_up && table == RT_TABLE_MAIN) {
		search->reached_main[v4] = always_decides(message);
		if (search->reached_main[v4] || !search->detouring)
			return;
	}
	if (!(head->flags & FIB_RULE_INVERT))
		traffic = (struct traffic){
			netlink_prefix(found.of[FRA_SRC], head->family, head->src_len),
			netlink_prefix(found.of[FRA_DST], head->family, head->dst_len),
			ifaces_matched(&found)};
	if (traffic.ifaces_in == 0)
		return;
	if (looks_up)
		except_routes(&search->paths[v4], traffic, rib_root(table, v4), PREFIXES_PER_TABLE);
	else
		except(&search->paths[v4], &traffic);
}

/* A forwarded packet meets the policies of two directions. Those of an xfrm interface need a route.
 */
static void see_policy(const struct nlmsghdr *message, void *context)
{
	const struct xfrm_userpolicy_info *policy = mnl_nlmsg_get_payload(message);
	const struct xfrm_selector *selector = &policy->sel;
	const uint8_t family = selector->family == AF_INET ? 4 : 6;
	struct fast_path *paths = context;

	if (!is_ip_family(selector->family) ||
	    (policy->dir != XFRM_POLICY_FWD && policy->dir != XFRM_POLICY_OUT) ||
	    netlink_attributes(message, sizeof(*policy)).of[XFRMA_IF_ID] != NULL)
		return;
	except(&paths[family == 4],
	       &(struct traffic){prefix_make(family, &selector->saddr, selector->prefixlen_s),
				 prefix_make(family, &selector->daddr, selector->prefixlen_d),
				 IFACES_ALL});
}

static void see_default_policy(const struct nlmsghdr *message, void *blocks)
{
	const struct xfrm_userpolicy_default *policy = mnl_nlmsg_get_payload(message);

	*(bool *)blocks =
		policy->fwd == XFRM_USERPOLICY_BLOCK || policy->out == XFRM_USERPOLICY_BLOCK;
}

void exceptions_find(struct mnl_socket *requests, struct mnl_socket *xfrm, bool detouring,
		     struct fast_path paths[2])
{
	struct search search = {paths, detouring};
	bool blocks = false;
	union request request;

	netlink_begin(&request, RTM_GETRULE, NLM_F_DUMP, sizeof(struct fib_rule_hdr));
	netlink_ask(requests, &request, see_rule, &search);
	if (xfrm != NULL) {
		netlink_begin(&request, XFRM_MSG_GETPOLICY, NLM_F_DUMP, 0);
		netlink_ask(xfrm, &request, see_policy, paths);
		netlink_begin(&request, XFRM_MSG_GETDEFAULT, 0,
			      sizeof(struct xfrm_userpolicy_default));
		netlink_ask(xfrm, &request, see_default_policy, &blocks);
	}
	for (int v4 = 0; v4 <= 1; v4++)
		if (blocks || !search.reached_main[v4])
			except_all(&paths[v4]);
}

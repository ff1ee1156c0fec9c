#include "dataplane/kernel/detours.h"

#include "common/base/log.h"
#include "dataplane/kernel/merge.h"
#include "dataplane/kernel/own_routes.h"

#include <linux/fib_rules.h>
#include <netinet/in.h>
#include <stdlib.h>

/* Just before the main table's rule, and after any of the operator's. */
#define MAIN_PRIORITY 32766
#define OUR_PRIORITY (MAIN_PRIORITY - 1)

#define ADDRESSES_MAX 64

static struct plan {
	uint32_t check_user;
	uint32_t count, address_count;
	struct prefix prefixes[CHECKED_PREFIXES_MAX]; /* narrowest first */
	struct prefix addresses[ADDRESSES_MAX];       /* of ours, that the mesh cannot answer */
} plan;

static struct mnl_socket *requests;
static unsigned int rule_count;

static struct fib_rule_hdr *begin_rule(union request *request, uint16_t verb, uint8_t family,
				       uint8_t action)
{
	struct fib_rule_hdr *head =
		netlink_begin(request, verb, verb == RTM_NEWRULE ? NLM_F_CREATE : 0, sizeof(*head));

	*head = (struct fib_rule_hdr){.family = family, .action = action};
	mnl_attr_put_u32(&request->header, FRA_PRIORITY, OUR_PRIORITY);
	mnl_attr_put_u8(&request->header, FRA_PROTOCOL, PROTOCOL_BRAID);
	return head;
}

static void add_rule(union request *request)
{
	int result = netlink_ask(requests, request, NULL, NULL);

	if (result < 0)
		log_error(kernel, "cannot add a policy rule: %s", strerror(-result));
	else
		rule_count++;
}

static void exempt_check(uint8_t family)
{
	const struct fib_rule_uid_range users = {plan.check_user, plan.check_user};
	union request request;

	begin_rule(&request, RTM_NEWRULE, family, FR_ACT_GOTO);
	mnl_attr_put_u32(&request.header, FRA_GOTO, MAIN_PRIORITY);
	mnl_attr_put(&request.header, FRA_UID_RANGE, sizeof(users), &users);
	add_rule(&request);
}

/* This also lets the answers to the check pass a strict rp_filter. */
static void exempt_source(const struct prefix *address)
{
	union request request;

	begin_rule(&request, RTM_NEWRULE, socket_family_of(address), FR_ACT_GOTO)->src_len =
		address->length;
	mnl_attr_put_u32(&request.header, FRA_GOTO, MAIN_PRIORITY);
	netlink_put_address(&request, FRA_SRC, address);
	add_rule(&request);
}

/* In the main table, only routes narrower than the prefix still count. */
static void look_up(const struct prefix *prefix, uint32_t table)
{
	union request request;

	begin_rule(&request, RTM_NEWRULE, socket_family_of(prefix), FR_ACT_TO_TBL)->dst_len =
		prefix->length;
	mnl_attr_put_u32(&request.header, FRA_TABLE, table);
	if (prefix->length > 0)
		netlink_put_address(&request, FRA_DST, prefix);
	if (table == RT_TABLE_MAIN)
		mnl_attr_put_u32(&request.header, FRA_SUPPRESS_PREFIXLEN, prefix->length);
	add_rule(&request);
}

/* The metric is this node's alone, and serves as its table's number too. */
static uint32_t detour_table(void)
{
	return own_metric();
}

static bool plan_has_family(uint8_t family)
{
	for (uint32_t i = 0; i < plan.count; i++)
		if (plan.prefixes[i].family == family)
			return true;
	return false;
}

static void install_family(uint8_t family)
{
	const uint8_t socket_family = family == 4 ? AF_INET : AF_INET6;
	union request request;

	begin_rule(&request, RTM_DELRULE, socket_family, FR_ACT_UNSPEC);
	while (netlink_ask(requests, &request, NULL, NULL) == 0)
		continue;
	own_routes_set_default(detour_table(), family == 4, plan_has_family(family));
	if (!plan_has_family(family))
		return;
	exempt_check(socket_family);
	for (uint32_t i = 0; i < plan.address_count; i++)
		if (plan.addresses[i].family == family)
			exempt_source(&plan.addresses[i]);
	for (uint32_t i = 0; i < plan.count; i++) {
		if (plan.prefixes[i].family != family)
			continue;
		look_up(&plan.prefixes[i], RT_TABLE_MAIN);
		look_up(&plan.prefixes[i], detour_table());
	}
}

static void install(void)
{
	rule_count = 0;
	install_family(4);
	install_family(6);
}

void detours_init(struct mnl_socket *socket)
{
	requests = socket;
	install();
}

/* A network that the node is attached to stays its own, whatever a check says of it. */
static bool needs_detour(const struct prefix *prefix, bool lost)
{
	const struct trie_node *node =
		trie_find(rib_root(RT_TABLE_MAIN, prefix->family == 4), prefix);

	if (node == NULL || !is_remote(node->target))
		return false;
	for (const struct rib_route *route = node->routes; route != NULL; route = route->next)
		if (!lost && prefix->length > 0 && !route->ours && route->plain &&
		    route->gateway.family == 0)
			return false;
	return true;
}

static void consider_address(struct trie_node *node, void *context)
{
	const uint8_t *bytes = node->prefix.address;
	const bool scoped = node->prefix.family == 4 ? bytes[0] == IN_LOOPBACKNET
						     : bytes[0] == 0 || bytes[0] == 0xfe;
	struct plan *next = context;

	if (node->routes != NULL && node->routes->type == RTN_LOCAL && !scoped &&
	    !is_own_network(&node->prefix) && next->address_count < ADDRESSES_MAX)
		next->addresses[next->address_count++] = node->prefix;
}

static int narrowest_first(const void *a, const void *b)
{
	return ((const struct prefix *)b)->length - ((const struct prefix *)a)->length;
}

static bool plan_has(const struct plan *some, const struct prefix *prefix)
{
	for (uint32_t i = 0; i < some->count; i++)
		if (memcmp(&some->prefixes[i], prefix, sizeof(*prefix)) == 0)
			return true;
	return false;
}

/* Marks the prefixes that are in one plan and not in the other. */
static void mark(const struct plan *in, const struct plan *not_in, bool detoured)
{
	char text[PREFIX_TEXT_SIZE];

	for (const struct prefix *prefix = in->prefixes; prefix < in->prefixes + in->count;
	     prefix++) {
		if (plan_has(not_in, prefix))
			continue;
		rib_node(prefix)->detoured = detoured;
		merge_prefix(prefix);
		log_info(kernel, "this node's traffic for %s %s", prefix_format(prefix, text),
			 detoured ? "goes to another gateway"
				  : "follows the kernel's routes again");
	}
}

bool detours_update(const struct msg_checked *checked)
{
	struct plan next = {0}, before;

	for (uint32_t i = 0; i < checked->count; i++)
		if (needs_detour(&checked->prefixes[i], checked->lost >> i & 1))
			next.prefixes[next.count++] = checked->prefixes[i];
	if (next.count > 0) {
		next.check_user = checked->check_user;
		qsort(next.prefixes, next.count, sizeof(*next.prefixes), narrowest_first);
		trie_walk(rib_root(RT_TABLE_LOCAL, true), consider_address, &next);
		trie_walk(rib_root(RT_TABLE_LOCAL, false), consider_address, &next);
	}
	if (memcmp(&next, &plan, sizeof(plan)) == 0)
		return false;
	before = plan;
	plan = next;
	mark(&before, &plan, false);
	install();
	mark(&plan, &before, true);
	return true;
}

static void count_rule(const struct nlmsghdr *message, void *count)
{
	*(unsigned int *)count += is_own_rule(message);
}

void detours_repair(void)
{
	unsigned int count = 0;
	union request request;

	if (!detours_exist())
		return;
	netlink_begin(&request, RTM_GETRULE, NLM_F_DUMP, sizeof(struct fib_rule_hdr));
	netlink_ask(requests, &request, count_rule, &count);
	if (count < rule_count)
		install();
	for (uint8_t family = 4; family <= 6; family += 2)
		if (plan_has_family(family))
			own_routes_set_default(detour_table(), family == 4, true);
}

bool detours_exist(void)
{
	return plan.count > 0;
}

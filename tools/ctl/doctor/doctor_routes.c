#include "tools/ctl/doctor/doctor_routes.h"

#include "common/base/interface.h"
#include "common/base/table.h"
#include "common/ipc/messages.h"
#include "common/kernel/netlink.h"
#include "common/kernel/own_routes.h"
#include "tools/ctl/doctor/findings.h"

#include <linux/nexthop.h>
#include <net/if.h>

struct announced {
	struct prefix prefix;
	json_int_t node; /* the first that announces it, or 0 if this one does */
	const json_t *nodes;
	bool redistributed; /* and so meant to give way to a route of this box's own */
};

struct kernel_route {
	struct prefix prefix;
	struct prefix next_hop; /* of family 0 if it has none */
	uint32_t table, metric, ifindex;
	uint8_t protocol;
};

struct comparison {
	struct table mesh;
	bool has_length[2][129]; /* for IPv6 and IPv4 */
	const struct policy_config *policy;
	uint32_t guard_metric;
	uint32_t braid0;
	json_t *findings, *kept, *holes;
};

static void read_mesh(struct comparison *with, const json_t *state)
{
	struct announced *entry;
	const json_t *row;
	size_t i;

	json_array_foreach(json_object_get(state, "routes"), i, row) {
		struct prefix prefix;

		if (prefix_parse(&prefix, text_at(row, "prefix")) != PREFIX_OK ||
		    (entry = table_get(&with->mesh, &prefix)) == NULL)
			continue;
		entry->redistributed = json_object_get(row, "redistributed") != NULL;
		entry->nodes = json_object_get(row, "nodes");
		if (strcmp(text_at(row, "origin"), "own") != 0)
			entry->node = json_integer_value(json_array_get(entry->nodes, 0));
		with->has_length[prefix.family == 4][prefix.length] = true;
	}
	/* The data plane leads past a dead route to one of these. */
	json_array_foreach(json_object_get(state, "undeliverable"), i, row) {
		struct prefix prefix;

		if (prefix_parse(&prefix, json_string_value(row) ?: "") == PREFIX_OK &&
		    (entry = table_find(&with->mesh, &prefix)) != NULL)
			entry->node = 0;
	}
}

static const struct announced *longest_match(const struct comparison *with,
					     const struct prefix *prefix)
{
	const struct announced *entry = NULL;

	for (int length = prefix->length; length >= 0 && entry == NULL; length--) {
		if (with->has_length[prefix->family == 4][length]) {
			const struct prefix wider =
				prefix_make(prefix->family, prefix->address, length);

			entry = table_find(&with->mesh, &wider);
		}
	}
	return entry;
}

/* Every other route lies inside a default route, and a box may well prefer an uplink of its own. */
static void judge(struct comparison *with, const struct kernel_route *route)
{
	const struct announced *hidden = longest_match(with, &route->prefix);
	char ours[PREFIX_TEXT_SIZE], theirs[PREFIX_TEXT_SIZE], device[IF_NAMESIZE] = "";
	bool whole;

	if (hidden == NULL || hidden->node == 0 || hidden->redistributed)
		return;
	whole = hidden->prefix.length == route->prefix.length;
	if (whole ? route->metric > ROUTE_METRIC_BASE + NODE_ID_MAX : hidden->prefix.length == 0)
		return;
	if_indextoname(route->ifindex, device);
	prefix_format(&route->prefix, theirs);
	find(with->findings, whole && hidden->prefix.length > 0 ? PROBLEM : ADVICE,
	     json_sprintf(
		     "unless that is meant, run `ip route del %s metric %u`, or renumber one of "
		     "the two networks",
		     theirs, route->metric),
	     "the kernel's route to %s%s%s hides %s%s, which node %lld announces", theirs,
	     device[0] != '\0' ? " on " : "", device, whole ? "the mesh's " : "part of ",
	     prefix_format(&hidden->prefix, ours), hidden->node);
}

/* The other node that announces the prefix or a wider one, or 0. */
static json_int_t announcer(const struct comparison *with, const struct prefix *prefix,
			    unsigned int least_length)
{
	const struct announced *entry = longest_match(with, prefix);

	return entry != NULL && entry->prefix.length >= least_length ? entry->node : 0;
}

static bool overlaps_mesh(const struct comparison *with, const struct prefix *prefix)
{
	const struct announced *entry;

	TABLE_FOREACH(entry, &with->mesh)
		if (entry->node != 0 && prefix_covers(prefix, &entry->prefix))
			return true;
	return announcer(with, prefix, 0) != 0;
}

static bool is_named_by_a_rule(const struct policy_config *policy, json_int_t node)
{
	for (unsigned int n = 1; n <= policy->rule_count; n++)
		if (policy->rules[n].gateways.count > 0 &&
		    gateway_list_allows(&policy->rules[n].gateways, node))
			return true;
	return false;
}

/* Without its next hop. Of several announcers, only a rule's `gateways` choose one. */
static bool leads_to(const struct comparison *with, const struct prefix *prefix, json_int_t node)
{
	const struct announced *entry = longest_match(with, prefix);
	const json_t *each;
	size_t i;

	if (entry == NULL || entry->node == 0)
		return false;
	json_array_foreach(entry->nodes, i, each)
		if (json_integer_value(each) == node)
			return json_array_size(entry->nodes) == 1 ||
			       is_named_by_a_rule(with->policy, node);
	return false;
}

static void judge_into_mesh(struct comparison *with, const struct kernel_route *route)
{
	char prefix[PREFIX_TEXT_SIZE], next_hop[PREFIX_TEXT_SIZE];
	json_int_t node;

	prefix_format(&route->prefix, prefix);
	/* BIRD drops a point-to-point device's next hops. A default route must not hide that. */
	if (route->next_hop.family == 0 && route->protocol == RTPROT_BIRD) {
		if (announcer(with, &route->prefix, MIN(route->prefix.length, 1)) == 0)
			find(with->holes, PROBLEM,
			     json_string("add `if source = RTS_BGP && ifname = \"braid0\" then { "
					 "onlink = true; gw = bgp_next_hop; }` to the export "
					 "filter of BIRD's kernel protocol"),
			     "BIRD's route to %s leads into braid0 without a next hop, and no "
			     "other node announces that",
			     prefix);
		return;
	}
	if (route->next_hop.family == 0) {
		if (!overlaps_mesh(with, &route->prefix))
			find(with->holes, PROBLEM,
			     json_sprintf(
				     "announce it where it lies, or give the route a `via` that "
				     "node announces; or run `ip route del %s dev braid0 table %u`",
				     prefix, route->table),
			     "the kernel's route to %s leads into braid0, and no other node "
			     "announces that",
			     prefix);
		return;
	}
	prefix_format(&route->next_hop, next_hop);
	node = announcer(with, &route->next_hop, 1);
	if (node == 0)
		find(with->holes, PROBLEM,
		     json_string("announce that address on its node, or have that node's BGP set "
				 "the next hop to itself"),
		     "the kernel's route to %s leads into braid0, and no other node announces its "
		     "next hop, %s",
		     prefix, next_hop);
	else if (route->table != RT_TABLE_MAIN && !leads_to(with, &route->prefix, node))
		find(with->holes, PROBLEM,
		     json_sprintf("put the route in the main table, or have node %lld announce the "
				  "prefix, and name it in a rule's `gateways`",
				  node),
		     "the route to %s in table %u does not lead to its next hop, %s, since braid "
		     "follows only those of the main table",
		     prefix, route->table, next_hop);
}

static void judge_guard(struct comparison *with, const struct kernel_route *route)
{
	char text[PREFIX_TEXT_SIZE];

	if (route->metric != with->guard_metric || table_find(&with->mesh, &route->prefix) != NULL)
		return;
	prefix_format(&route->prefix, text);
	find(with->kept, ADVICE,
	     json_sprintf("if it has left the mesh for good, run `ip route del %s metric %u`", text,
			  route->metric),
	     "no node that can be reached announces %s, and `require` keeps it off other routes",
	     text);
}

static void read_next_hop(struct kernel_route *route, int family, uint32_t ifindex,
			  const struct attributes *found)
{
	route->ifindex = ifindex;
	route->next_hop = netlink_next_hop(found, family);
}

static void take_route(const struct nlmsghdr *message, void *context)
{
	const struct rtmsg *head = mnl_nlmsg_get_payload(message);
	const struct attributes found = netlink_attributes(message, sizeof(*head));
	struct comparison *with = context;
	struct kernel_route route = {.table = netlink_u32(found.of[RTA_TABLE]),
				     .metric = netlink_u32(found.of[RTA_PRIORITY]),
				     .protocol = head->rtm_protocol};

	if (!is_ip_family(head->rtm_family) || route.table == RT_TABLE_LOCAL ||
	    (head->rtm_flags & RTM_F_CLONED))
		return;
	route.prefix = netlink_prefix(found.of[RTA_DST], head->rtm_family, head->rtm_dst_len);
	read_next_hop(&route, head->rtm_family, netlink_u32(found.of[RTA_OIF]), &found);
	NEXT_HOPS_FOREACH(hop, found.of[RTA_MULTIPATH]) {
		const struct attributes own = netlink_hop_attributes(hop);

		if (route.ifindex != with->braid0 || (hop->rtnh_ifindex == (int)with->braid0 &&
						      announcer(with, &route.next_hop, 1) == 0))
			read_next_hop(&route, head->rtm_family, hop->rtnh_ifindex, &own);
	}
	if (is_braid_route(head->rtm_protocol, route.metric))
		return;
	if (with->braid0 != 0 && route.ifindex == with->braid0)
		judge_into_mesh(with, &route);
	else if (route.table == RT_TABLE_MAIN)
		(head->rtm_protocol == PROTOCOL_GUARD ? judge_guard : judge)(with, &route);
}

static void count_next_hop(const struct nlmsghdr *message, void *count)
{
	const struct attributes found = netlink_attributes(message, sizeof(struct nhmsg));

	*(unsigned int *)count += found.of[NHA_GATEWAY] != NULL &&
				  netlink_u32(found.of[NHA_OIF]) == if_nametoindex("braid0");
}

/* The kernel then gives a route only the number of its nexthop object. */
static void check_hidden_next_hops(json_t *findings)
{
	unsigned int count = 0;

	if (sysctl_get("ipv4/nexthop_compat_mode") == 0)
		netlink_dump(RTM_GETNEXTHOP, sizeof(struct nhmsg), count_next_hop, &count);
	if (count > 0)
		find(findings, PROBLEM,
		     json_string(
			     "sysctl net.ipv4.nexthop_compat_mode=1, and then delete their routes "
			     "and add them again, as a restart of the routing daemon does"),
		     "nexthop objects lead into braid0, but the kernel hides them from braid, "
		     "which cannot follow their routes");
}

static void check_redistribution(json_t *findings, const json_t *state)
{
	const json_int_t left_out = json_integer_value(json_object_get(state, "left_out"));
	json_t *withheld = json_array(), *refused = json_array();
	const json_t *row;
	size_t i;

	json_array_foreach(json_object_get(state, "withheld"), i, row) {
		const bool is_full = strcmp(text_at(row, "reason"), "limit") == 0;

		find(withheld, PROBLEM,
		     json_string(is_full ? "narrow `redistribute` with \"prefix\", or have the "
					   "daemon aggregate its routes"
					 : "issue a certificate that covers it with `braidctl "
					   "authority issue --prefix`, or narrow `redistribute` "
					   "with \"prefix\""),
		     "the kernel's route to %s is not redistributed: %s", text_at(row, "prefix"),
		     is_full ? "this node announces as many prefixes as it can"
			     : "this node's certificate does not cover it");
	}
	json_array_foreach(json_object_get(state, "refused"), i, row)
		if (json_object_get(row, "redistributed") != NULL)
			find(refused, ADVICE,
			     json_string("add it to `accept` here, or narrow `redistribute` there"),
			     "`accept` refuses %s, which node %lld redistributes",
			     text_at(row, "prefix"),
			     json_integer_value(json_object_get(row, "node")));
	if (left_out > 0)
		find(findings, PROBLEM,
		     json_string(
			     "have the nodes announce wider prefixes, or limit them with `accept`"),
		     "this node has no room for %lld of the prefixes that the mesh announces",
		     left_out);
	find_some(findings, withheld, "routes that are not redistributed");
	find_some(findings, refused, "redistributed routes that `accept` refuses");
}

void doctor_check_routes(json_t *findings, const struct policy_config *policy, const json_t *state,
			 uint16_t self)
{
	struct comparison with = {TABLE_OF(struct announced, prefix, PREFIXES_MAX),
				  .policy = policy,
				  .guard_metric = ROUTE_METRIC_BASE + GUARD_METRIC_OFFSET + self,
				  .findings = json_array(),
				  .kept = json_array(),
				  .holes = json_array(),
				  .braid0 = if_nametoindex("braid0")};
	int result;

	check_redistribution(findings, state);
	check_hidden_next_hops(findings);
	read_mesh(&with, state);
	result = netlink_dump(RTM_GETROUTE, sizeof(struct rtmsg), take_route, &with);
	if (result < 0)
		find(findings, ADVICE,
		     json_string("compare `ip route` with `braidctl show routes`"),
		     "the kernel's routes cannot be read (%s)", strerror(-result));
	find_some(findings, with.findings, "routes that hide a mesh prefix");
	find_some(findings, with.kept, "routes that outlast their announcements");
	find_some(findings, with.holes, "routes into braid0 that lead nowhere");
	table_clear(&with.mesh);
}

static bool leaves_by_others(const struct rule_config *rule, const json_t *route)
{
	const struct match *match = &rule->match;
	const json_t *nodes = json_object_get(route, "nodes"), *node;
	struct prefix prefix;
	size_t i;

	/* A rule with a destination may well be about a narrower prefix. */
	if (prefix_parse(&prefix, text_at(route, "prefix")) != PREFIX_OK || prefix.length > 0 ||
	    match->destination.length > 0 || strcmp(text_at(route, "origin"), "own") == 0 ||
	    (match->source.family ?: match->destination.family ?: prefix.family) != prefix.family)
		return false;
	json_array_foreach(nodes, i, node)
		if (gateway_list_allows(&rule->gateways, json_integer_value(node)))
			return false;
	return json_array_size(nodes) > 0;
}

void doctor_check_gateways(json_t *findings, const struct policy_config *policy,
			   const json_t *state)
{
	json_t *found = json_array();
	const json_t *route;
	size_t i;

	for (unsigned int n = 1; n <= policy->rule_count; n++) {
		if (policy->rules[n].gateways.count == 0)
			continue;
		json_array_foreach(json_object_get(state, "routes"), i, route)
			if (leaves_by_others(&policy->rules[n], route))
				find(found, ADVICE,
				     json_string("see that one of them announces or redistributes "
						 "it, passes its check, and can be reached"),
				     "none of the gateways of policy.rules[%u] serves %s, so "
				     "others carry its traffic",
				     n - 1, text_at(route, "prefix"));
	}
	find_some(findings, found, "rules whose gateways do not serve");
}

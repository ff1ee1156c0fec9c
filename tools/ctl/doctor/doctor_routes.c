#include "tools/ctl/doctor/doctor_routes.h"

#include "common/base/table.h"
#include "common/ipc/messages.h"
#include "common/ipc/own_routes.h"
#include "tools/ctl/doctor/findings.h"

#include <errno.h>
#include <libmnl/libmnl.h>
#include <linux/rtnetlink.h>
#include <net/if.h>

struct announced {
	struct prefix prefix;
	json_int_t node; /* the first that announces it, or 0 if this one does */
};

struct kernel_route {
	struct prefix prefix;
	uint32_t metric, ifindex;
};

struct comparison {
	struct table mesh;
	bool has_length[2][129]; /* for IPv6 and IPv4 */
	uint32_t guard_metric;
	json_t *findings, *kept;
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
		if (strcmp(text_at(row, "origin"), "own") != 0)
			entry->node = json_integer_value(
				json_array_get(json_object_get(row, "nodes"), 0));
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

	if (hidden == NULL || hidden->node == 0)
		return;
	whole = hidden->prefix.length == route->prefix.length;
	if (whole ? route->metric > ROUTE_METRIC_BASE + NODE_ID_MAX : hidden->prefix.length == 0)
		return;
	if_indextoname(route->ifindex, device);
	if (strcmp(device, "braid0") == 0)
		return;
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

static int take_route(const struct nlmsghdr *message, void *with)
{
	const struct rtmsg *head = mnl_nlmsg_get_payload(message);
	const uint8_t family = head->rtm_family == AF_INET ? 4 : 6;
	struct kernel_route route = {.prefix.family = family};
	const struct nlattr *attribute;

	if ((head->rtm_family != AF_INET && head->rtm_family != AF_INET6) ||
	    head->rtm_table != RT_TABLE_MAIN || (head->rtm_flags & RTM_F_CLONED))
		return MNL_CB_OK;
	mnl_attr_for_each(attribute, message, sizeof(*head)) {
		if (mnl_attr_get_type(attribute) == RTA_DST)
			route.prefix = prefix_make(family, mnl_attr_get_payload(attribute),
						   head->rtm_dst_len);
		if (mnl_attr_get_type(attribute) == RTA_PRIORITY)
			route.metric = mnl_attr_get_u32(attribute);
		if (mnl_attr_get_type(attribute) == RTA_OIF)
			route.ifindex = mnl_attr_get_u32(attribute);
	}
	if (head->rtm_protocol == PROTOCOL_GUARD)
		judge_guard(with, &route);
	else if (head->rtm_protocol != PROTOCOL_BRAID)
		judge(with, &route);
	return MNL_CB_OK;
}

static bool dump_routes(struct mnl_socket *socket, struct comparison *with)
{
	/* The most that the kernel puts in one datagram of a dump. */
	static _Alignas(struct nlmsghdr) char buffer[32768];
	struct nlmsghdr *request = mnl_nlmsg_put_header(buffer);
	ssize_t result;

	request->nlmsg_type = RTM_GETROUTE;
	request->nlmsg_flags = NLM_F_REQUEST | NLM_F_DUMP;
	mnl_nlmsg_put_extra_header(request, sizeof(struct rtmsg));
	result = mnl_socket_sendto(socket, request, request->nlmsg_len);
	while (result > 0 && (result = mnl_socket_recvfrom(socket, buffer, sizeof(buffer))) > 0)
		result = mnl_cb_run(buffer, result, 0, 0, take_route, with);
	return result == MNL_CB_STOP;
}

void doctor_check_routes(json_t *findings, const json_t *state, uint16_t self)
{
	struct comparison with = {TABLE_OF(struct announced, prefix, PREFIXES_MAX),
				  .guard_metric = ROUTE_METRIC_BASE + GUARD_METRIC_OFFSET + self,
				  .findings = json_array(), .kept = json_array()};
	struct mnl_socket *socket = mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC);

	read_mesh(&with, state);
	if (socket == NULL || !dump_routes(socket, &with))
		find(findings, ADVICE,
		     json_string("compare `ip route` with `braidctl show routes`"),
		     "the kernel's routes cannot be read (%s)", strerror(errno));
	find_some(findings, with.findings, "routes that hide a mesh prefix");
	find_some(findings, with.kept, "routes that outlast their announcements");
	if (socket != NULL)
		mnl_socket_close(socket);
	table_clear(&with.mesh);
}

#include "dataplane/kernel/netlink.h"

#include <errno.h>
#include <libmnl/libmnl.h>
#include <linux/neighbour.h>
#include <linux/rtnetlink.h>

#define PROTOCOL_BRAID 181
#define OUR_METRIC 4000000000U
#define BUFFER_SIZE 32768
#define ATTRIBUTES_MAX 32

static struct mnl_socket *requests, *notifications;

int netlink_open(struct error *error)
{
	unsigned int groups = RTMGRP_LINK | RTMGRP_NEIGH | RTMGRP_IPV4_ROUTE | RTMGRP_IPV6_ROUTE |
			      RTMGRP_IPV4_IFADDR | RTMGRP_IPV6_IFADDR;

	requests = mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC);
	notifications = mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC | SOCK_NONBLOCK);
	if (requests == NULL || notifications == NULL ||
	    mnl_socket_bind(requests, 0, MNL_SOCKET_AUTOPID) < 0 ||
	    mnl_socket_bind(notifications, groups, MNL_SOCKET_AUTOPID) < 0)
		return error_set(error, "cannot open netlink: %s", strerror(errno));
	return 0;
}

int netlink_fd(void)
{
	return mnl_socket_get_fd(notifications);
}

bool netlink_drain(void)
{
	_Alignas(struct nlmsghdr) char buffer[BUFFER_SIZE];
	const struct nlmsghdr *message = (const void *)buffer;
	bool links = false;

	for (int i = 0; i < 1024; i++) {
		if (mnl_socket_recvfrom(notifications, buffer, sizeof(buffer)) > 0)
			links |= message->nlmsg_type == RTM_NEWLINK ||
				 message->nlmsg_type == RTM_DELLINK;
		else if (errno == EAGAIN)
			break;
		else
			links = true;
	}
	return links;
}

/* Reads the answer to its end even after a failure, so that none is left for the next request. */
static bool exchange(struct nlmsghdr *request, mnl_cb_t callback, const void *context)
{
	_Alignas(struct nlmsghdr) char buffer[BUFFER_SIZE];
	bool whole = true;

	if (mnl_socket_sendto(requests, request, request->nlmsg_len) < 0)
		return false;
	for (;;) {
		int size = (int)mnl_socket_recvfrom(requests, buffer, sizeof(buffer));

		if (size <= 0)
			return false;
		for (const struct nlmsghdr *message = (const void *)buffer;
		     mnl_nlmsg_ok(message, size); message = mnl_nlmsg_next(message, &size)) {
			whole &= !(message->nlmsg_flags & NLM_F_DUMP_INTR);
			if (message->nlmsg_type == NLMSG_DONE || message->nlmsg_type == NLMSG_ERROR)
				return whole && *(const int *)mnl_nlmsg_get_payload(message) == 0;
			if (callback != NULL)
				callback(message, (void *)context);
		}
	}
}

static int collect(const struct nlattr *attribute, void *table)
{
	if (mnl_attr_get_type(attribute) < ATTRIBUTES_MAX)
		((const struct nlattr **)table)[mnl_attr_get_type(attribute)] = attribute;
	return MNL_CB_OK;
}

static struct prefix address_in(const struct nlattr *attribute, uint8_t family, unsigned int length)
{
	static const uint8_t zeroes[16];

	return prefix_make(family, attribute != NULL ? mnl_attr_get_payload(attribute) : zeroes,
			   length);
}

static struct prefix host_in(const struct nlattr *attribute, uint8_t family)
{
	return attribute != NULL ? address_in(attribute, family, 8 * address_size(family))
				 : (struct prefix){0};
}

static int visit_route(const struct nlmsghdr *message, void *visitor)
{
	const struct rtmsg *head = mnl_nlmsg_get_payload(message);
	const struct nlattr *found[ATTRIBUTES_MAX] = {0};
	uint8_t family = head->rtm_family == AF_INET ? 4 : 6;
	struct kernel_route route;

	if ((head->rtm_family != AF_INET && head->rtm_family != AF_INET6) ||
	    (head->rtm_table != RT_TABLE_MAIN && head->rtm_table != RT_TABLE_LOCAL) ||
	    (head->rtm_flags & RTM_F_CLONED))
		return MNL_CB_OK;
	mnl_attr_parse(message, sizeof(*head), collect, found);
	route = (struct kernel_route){
		.prefix = address_in(found[RTA_DST], family, head->rtm_dst_len),
		.gateway = host_in(found[RTA_GATEWAY], family),
		.source = host_in(found[RTA_PREFSRC], family),
		.metric = found[RTA_PRIORITY] != NULL ? mnl_attr_get_u32(found[RTA_PRIORITY]) : 0,
		.local = head->rtm_type == RTN_LOCAL,
		.ours = head->rtm_protocol == PROTOCOL_BRAID,
	};
	if (head->rtm_type == RTN_UNICAST && found[RTA_OIF] != NULL && found[RTA_VIA] == NULL &&
	    found[RTA_ENCAP] == NULL && head->rtm_src_len == 0)
		route.ifindex = mnl_attr_get_u32(found[RTA_OIF]);
	((const struct netlink_visitor *)visitor)->route(&route);
	return MNL_CB_OK;
}

static int visit_neighbor(const struct nlmsghdr *message, void *visitor)
{
	const uint16_t resolved = NUD_PERMANENT | NUD_REACHABLE | NUD_STALE | NUD_DELAY | NUD_PROBE;
	const struct ndmsg *head = mnl_nlmsg_get_payload(message);
	const struct nlattr *found[ATTRIBUTES_MAX] = {0};
	struct kernel_neighbor neighbor = {.ifindex = head->ndm_ifindex,
					   .stale = head->ndm_state & NUD_STALE};

	mnl_attr_parse(message, sizeof(*head), collect, found);
	if ((head->ndm_family != AF_INET && head->ndm_family != AF_INET6) ||
	    !(head->ndm_state & resolved) || found[NDA_DST] == NULL || found[NDA_LLADDR] == NULL ||
	    mnl_attr_get_payload_len(found[NDA_LLADDR]) != sizeof(neighbor.mac))
		return MNL_CB_OK;
	neighbor.address = host_in(found[NDA_DST], head->ndm_family == AF_INET ? 4 : 6);
	memcpy(&neighbor.mac, mnl_attr_get_payload(found[NDA_LLADDR]), sizeof(neighbor.mac));
	((const struct netlink_visitor *)visitor)->neighbor(&neighbor);
	return MNL_CB_OK;
}

union request {
	struct nlmsghdr header;
	char bytes[256];
};

static void *begin(union request *request, uint16_t type, uint16_t flags, size_t head_size)
{
	memset(request, 0, sizeof(*request));
	mnl_nlmsg_put_header(request);
	request->header.nlmsg_type = type;
	request->header.nlmsg_flags = NLM_F_REQUEST | flags;
	return mnl_nlmsg_put_extra_header(&request->header, head_size);
}

bool netlink_dump(const struct netlink_visitor *visitor)
{
	union request routes, neighbors;

	begin(&routes, RTM_GETROUTE, NLM_F_DUMP, sizeof(struct rtmsg));
	begin(&neighbors, RTM_GETNEIGH, NLM_F_DUMP, sizeof(struct ndmsg));
	return exchange(&routes.header, visit_route, visitor) &&
	       exchange(&neighbors.header, visit_neighbor, visitor);
}

static void put_address(union request *request, uint16_t type, const struct prefix *prefix)
{
	mnl_attr_put(&request->header, type, address_size(prefix->family), prefix->address);
}

static void describe_route(union request *request, uint16_t type, uint16_t flags,
			   const struct prefix *prefix, unsigned int ifindex)
{
	struct rtmsg *head = begin(request, type, NLM_F_ACK | flags, sizeof(*head));

	*head = (struct rtmsg){
		.rtm_family = prefix->family == 4 ? AF_INET : AF_INET6,
		.rtm_dst_len = prefix->length,
		.rtm_table = RT_TABLE_MAIN,
		.rtm_protocol = PROTOCOL_BRAID,
		.rtm_scope = RT_SCOPE_UNIVERSE,
		.rtm_type = RTN_UNICAST,
	};
	put_address(request, RTA_DST, prefix);
	mnl_attr_put_u32(&request->header, RTA_OIF, ifindex);
	/* A metric for each node, so that two on one machine do not replace each other's routes. */
	mnl_attr_put_u32(&request->header, RTA_PRIORITY, OUR_METRIC + ifindex);
}

bool netlink_add_route(const struct prefix *prefix, unsigned int ifindex,
		       const struct prefix *source)
{
	union request request;

	describe_route(&request, RTM_NEWROUTE, NLM_F_CREATE | NLM_F_REPLACE, prefix, ifindex);
	if (source->family != 0)
		put_address(&request, RTA_PREFSRC, source);
	return exchange(&request.header, NULL, NULL);
}

void netlink_remove_route(const struct prefix *prefix, unsigned int ifindex)
{
	union request request;

	describe_route(&request, RTM_DELROUTE, 0, prefix, ifindex);
	exchange(&request.header, NULL, NULL);
}

void netlink_use_neighbor(const struct kernel_neighbor *neighbor)
{
	union request request;
	struct ndmsg *head = begin(&request, RTM_NEWNEIGH, NLM_F_ACK, sizeof(*head));

	*head = (struct ndmsg){
		.ndm_family = neighbor->address.family == 4 ? AF_INET : AF_INET6,
		.ndm_ifindex = (int)neighbor->ifindex,
		.ndm_flags = NTF_USE,
	};
	put_address(&request, NDA_DST, &neighbor->address);
	exchange(&request.header, NULL, NULL);
}

#include "common/kernel/netlink.h"

#include <errno.h>

#define READS_PER_CALL 256
#define BUFFER_SIZE 32768

struct mnl_socket *netlink_open(int protocol, unsigned int groups)
{
	struct mnl_socket *socket =
		mnl_socket_open2(protocol, SOCK_CLOEXEC | (groups != 0 ? SOCK_NONBLOCK : 0));

	if (socket == NULL)
		return NULL;
	if (mnl_socket_bind(socket, groups, MNL_SOCKET_AUTOPID) < 0) {
		mnl_socket_close(socket);
		return NULL;
	}
	/* Some 50,000 notifications. Only those that wait cost memory. */
	if (groups != 0)
		setsockopt(mnl_socket_get_fd(socket), SOL_SOCKET, SO_RCVBUFFORCE, &(int){32 << 20},
			   sizeof(int));
	return socket;
}

void *netlink_begin(union request *request, uint16_t type, uint16_t flags, size_t head_size)
{
	memset(request, 0, sizeof(*request));
	mnl_nlmsg_put_header(request);
	request->header.nlmsg_type = type;
	/* A dump has an end of its own. Any other answer ends with the acknowledgement. */
	request->header.nlmsg_flags = NLM_F_REQUEST | (flags == NLM_F_DUMP ? 0 : NLM_F_ACK) | flags;
	return mnl_nlmsg_put_extra_header(&request->header, head_size);
}

void netlink_put_address(union request *request, uint16_t type, const struct prefix *prefix)
{
	mnl_attr_put(&request->header, type, address_size(prefix->family), prefix->address);
}

int netlink_ask(struct mnl_socket *socket, union request *request, netlink_visitor *visit,
		void *context)
{
	_Alignas(struct nlmsghdr) char buffer[BUFFER_SIZE];

	if (mnl_socket_sendto(socket, request, request->header.nlmsg_len) < 0)
		return -errno;
	for (;;) {
		int size = (int)mnl_socket_recvfrom(socket, buffer, sizeof(buffer));

		if (size < 0)
			return -errno;
		for (const struct nlmsghdr *message = (const void *)buffer;
		     mnl_nlmsg_ok(message, size); message = mnl_nlmsg_next(message, &size)) {
			if (message->nlmsg_type == NLMSG_DONE || message->nlmsg_type == NLMSG_ERROR)
				return *(const int *)mnl_nlmsg_get_payload(message);
			if (visit != NULL)
				visit(message, context);
		}
	}
}

int netlink_dump(uint16_t type, size_t head_size, netlink_visitor *visit, void *context)
{
	struct mnl_socket *socket = netlink_open(NETLINK_ROUTE, 0);
	union request request;
	int result;

	if (socket == NULL)
		return -errno;
	netlink_begin(&request, type, NLM_F_DUMP, head_size);
	result = netlink_ask(socket, &request, visit, context);
	mnl_socket_close(socket);
	return result;
}

enum netlink_news netlink_read(struct mnl_socket *socket, netlink_visitor *visit, void *context)
{
	_Alignas(struct nlmsghdr) char buffer[BUFFER_SIZE];

	for (int i = 0; i < READS_PER_CALL; i++) {
		int size = (int)mnl_socket_recvfrom(socket, buffer, sizeof(buffer));

		if (size < 0 && errno == EAGAIN)
			return i > 0 ? NEWS_READ : NEWS_NONE;
		if (size < 0) {
			/* What is queued came before the loss, so it must not follow the next dump.
			 */
			while (mnl_socket_recvfrom(socket, buffer, sizeof(buffer)) > 0)
				continue;
			return NEWS_LOST;
		}
		for (const struct nlmsghdr *message = (const void *)buffer;
		     visit != NULL && mnl_nlmsg_ok(message, size);
		     message = mnl_nlmsg_next(message, &size))
			visit(message, context);
	}
	return NEWS_READ;
}

static int collect(const struct nlattr *attribute, void *found)
{
	if (mnl_attr_get_type(attribute) < ATTRIBUTES_MAX)
		((struct attributes *)found)->of[mnl_attr_get_type(attribute)] = attribute;
	return MNL_CB_OK;
}

struct attributes netlink_attributes(const struct nlmsghdr *message, size_t head_size)
{
	struct attributes found = {0};

	mnl_attr_parse(message, head_size, collect, &found);
	return found;
}

struct attributes netlink_attributes_in(const void *start, size_t size)
{
	struct attributes found = {0};

	mnl_attr_parse_payload(start, size, collect, &found);
	return found;
}

struct attributes netlink_nested(const struct nlattr *nest)
{
	if (nest == NULL)
		return (struct attributes){0};
	return netlink_attributes_in(mnl_attr_get_payload(nest), mnl_attr_get_payload_len(nest));
}

uint32_t netlink_u32(const struct nlattr *attribute)
{
	return attribute != NULL ? mnl_attr_get_u32(attribute) : 0;
}

struct prefix netlink_prefix(const struct nlattr *attribute, int socket_family, unsigned int length)
{
	static const uint8_t zeroes[16];

	return prefix_make(socket_family == AF_INET ? 4 : 6,
			   attribute != NULL ? mnl_attr_get_payload(attribute) : zeroes, length);
}

struct prefix netlink_host(const struct nlattr *attribute, int socket_family)
{
	if (attribute == NULL)
		return (struct prefix){0};
	return netlink_prefix(attribute, socket_family, socket_family == AF_INET ? 32 : 128);
}

struct prefix netlink_next_hop(const struct attributes *found, int socket_family)
{
	const struct nlattr *via = found->of[RTA_VIA];

	if (via != NULL && mnl_attr_get_payload_len(via) == sizeof(struct rtvia) + address_size(6))
		return prefix_make(6, ((const struct rtvia *)mnl_attr_get_payload(via))->rtvia_addr,
				   128);
	return netlink_host(found->of[RTA_GATEWAY], socket_family);
}

const struct rtnexthop *netlink_hop_after(const struct nlattr *multipath,
					  const struct rtnexthop *hop)
{
	const char *start, *next;
	ptrdiff_t left;

	if (multipath == NULL)
		return NULL;
	start = mnl_attr_get_payload(multipath);
	next = hop == NULL ? start : (const char *)hop + RTNH_ALIGN(hop->rtnh_len);
	left = start + mnl_attr_get_payload_len(multipath) - next;
	hop = (const void *)next;
	return left >= (ptrdiff_t)sizeof(*hop) && RTNH_OK(hop, left) ? hop : NULL;
}

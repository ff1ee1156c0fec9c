/* Netlink's requests, dumps and notifications. A socket belongs to one thread. */
#pragma once

#include "common/base/address.h"

#include <libmnl/libmnl.h>
#include <linux/rtnetlink.h>

#define NETLINK_GROUP(number) (1U << ((number)-1))
#define ATTRIBUTES_MAX 32

union request {
	struct nlmsghdr header;
	char bytes[256];
};

/* By type. One that the message lacks is NULL. */
struct attributes {
	const struct nlattr *of[ATTRIBUTES_MAX];
};

typedef void netlink_visitor(const struct nlmsghdr *message, void *context);

/* A socket for requests, or with `groups` one for notifications. NULL on failure. */
struct mnl_socket *netlink_open(int protocol, unsigned int groups);

/* Starts a request, and returns its zeroed fixed part. */
void *netlink_begin(union request *request, uint16_t type, uint16_t flags, size_t head_size);
void netlink_put_address(union request *request, uint16_t type, const struct prefix *prefix);

/* Sends a request or asks for a dump, and visits the answers if `visit` is set. 0 or -errno. */
int netlink_ask(struct mnl_socket *socket, union request *request, netlink_visitor *visit,
		void *context);

/* Visits all of one kind, on a socket of its own. 0 or -errno. */
int netlink_dump(uint16_t type, size_t head_size, netlink_visitor *visit, void *context);

enum netlink_news {
	NEWS_NONE,
	NEWS_READ, /* more may be waiting */
	NEWS_LOST, /* the socket overflowed, and has been emptied */
};

/* Visits some of the waiting notifications, if `visit` is set. */
enum netlink_news netlink_read(struct mnl_socket *socket, netlink_visitor *visit, void *context);

struct attributes netlink_attributes(const struct nlmsghdr *message, size_t head_size);
struct attributes netlink_attributes_in(const void *start, size_t size);
struct attributes netlink_nested(const struct nlattr *nest);

/* An absent attribute reads as zero, or as the address of all zeroes. */
uint32_t netlink_u32(const struct nlattr *attribute);
struct prefix netlink_prefix(const struct nlattr *attribute, int socket_family,
			     unsigned int length);

/* An absent attribute gives family 0. */
struct prefix netlink_host(const struct nlattr *attribute, int socket_family);

/* Of a route, or of one of its next hops. An IPv4 route's may be an IPv6 address (RFC 8950). */
struct prefix netlink_next_hop(const struct attributes *found, int socket_family);

/* The next hop in RTA_MULTIPATH that follows `hop`, or the first for NULL. NULL if there is none.
 */
const struct rtnexthop *netlink_hop_after(const struct nlattr *multipath,
					  const struct rtnexthop *hop);

/* NOLINTBEGIN(bugprone-macro-parentheses): it declares `hop`. */
#define NEXT_HOPS_FOREACH(hop, multipath) \
	for (const struct rtnexthop *hop = NULL; (hop = netlink_hop_after(multipath, hop)) != NULL;)
/* NOLINTEND(bugprone-macro-parentheses) */

static inline struct attributes netlink_hop_attributes(const struct rtnexthop *hop)
{
	return netlink_attributes_in(hop + 1, hop->rtnh_len - sizeof(*hop));
}

static inline bool is_ip_family(int socket_family)
{
	return socket_family == AF_INET || socket_family == AF_INET6;
}

static inline uint8_t socket_family_of(const struct prefix *prefix)
{
	return prefix->family == 4 ? AF_INET : AF_INET6;
}

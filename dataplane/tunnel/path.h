/* Where a datagram has come from, or goes to. IPv4 addresses are mapped into IPv6. */
#pragma once

#include "common/wire/tunnel.h"

#include <netinet/in.h>

struct tunnel_path {
	struct in6_addr remote;
	struct in6_addr local; /* all zeroes: the kernel's choice */
	uint16_t port_be;
	unsigned int ifindex; /* to send by; 0: the kernel's choice */
	int fd;               /* the socket to send by; 0: that of the port */
};

static inline bool path_is_v4(const struct tunnel_path *path)
{
	return IN6_IS_ADDR_V4MAPPED(&path->remote);
}

static inline bool path_has_same_ends(const struct tunnel_path *a, const struct tunnel_path *b)
{
	return a->port_be == b->port_be && IN6_ARE_ADDR_EQUAL(&a->remote, &b->remote) &&
	       IN6_ARE_ADDR_EQUAL(&a->local, &b->local);
}

/* The size of the IP packet that carries a datagram. */
static inline size_t path_packet_size(const struct tunnel_path *path, size_t datagram_size)
{
	return datagram_size + (path_is_v4(path) ? UDP_IPV4_OVERHEAD : UDP_IPV6_OVERHEAD);
}

static inline struct in6_addr address_from_v4(struct in_addr v4)
{
	return (struct in6_addr){.s6_addr32 = {0, 0, htobe32(0xffff), v4.s_addr}};
}

static inline struct in6_addr address_of_socket(const struct sockaddr *name)
{
	return name->sa_family == AF_INET
		       ? address_from_v4(((const struct sockaddr_in *)name)->sin_addr)
		       : ((const struct sockaddr_in6 *)name)->sin6_addr;
}

static inline struct prefix address_as_prefix(const struct in6_addr *address)
{
	return IN6_IS_ADDR_V4MAPPED(address) ? prefix_make(4, &address->s6_addr32[3], 32)
					     : prefix_make(6, address, 128);
}

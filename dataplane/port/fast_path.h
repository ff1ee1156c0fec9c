/*
 * Which packets the fast path may forward in the kernel's place. It refuses none itself: whatever
 * fails a test here goes to the kernel, which then drops, answers or forwards it.
 *
 * The XDP program and the workers are both compiled from this, so it uses no library.
 */
#pragma once

#include <linux/types.h>
#include <stdbool.h>

#define FAST_PATH_INLINE static inline __attribute__((always_inline))

/* An interface by which packets enter or leave is an edge port's index, or the mesh. */
#define IFACE_MESH 32
#define IFACE_COUNT (IFACE_MESH + 1)
#define IFACE_BIT(iface) (1ULL << (iface))
#define IFACES_ALL (IFACE_BIT(IFACE_COUNT) - 1)

/* A next hop fits rte_lpm6's 21 bits: three of kind, and a value. */
#define FIB_NONE 0
#define FIB_MESH (1U << 18)    /* the value is a target */
#define FIB_HOST (2U << 18)    /* the value is an edge port and a host's slot */
#define FIB_KERNEL (3U << 18)  /* anything that the fast path does not do */
#define FIB_MARTIAN (4U << 18) /* no other host's address: the node's own, a group's, reserved */
#define FIB_KIND(next_hop) ((next_hop) & ~(FIB_MESH - 1))
#define FIB_VALUE(next_hop) ((next_hop) & (FIB_MESH - 1))

#define EDGE_HOSTS_MAX 4096
#define FIB_HOST_AT(port, slot) (FIB_HOST | (port)*EDGE_HOSTS_MAX | (slot))
#define FIB_PORT(next_hop) (FIB_VALUE(next_hop) / EDGE_HOSTS_MAX)
#define FIB_SLOT(next_hop) ((next_hop) % EDGE_HOSTS_MAX)

#define EXCEPTIONS_MAX 64

/* In network order. An IPv4 address is followed by zeroes. */
struct wide_address {
	__u64 words[2];
};

struct address_range {
	struct wide_address first, mask;
};

/* Traffic whose fate a policy rule or an IPsec policy could change. */
struct exception {
	struct address_range source, destination;
	__u64 ifaces_in;
};

/* What the kernel's settings allow for one address family. All zeroes allows nothing. */
struct fast_path {
	/* Sets of incoming interfaces */
	__u64 open;
	__u64 reverse_path_filtered;
	__u64 tags_hidden; /* a frame may have had a VLAN tag that is no longer in it */
	__u64 restricted;  /* by any of this; screen_set() works it out */

	__u16 mtu[IFACE_COUNT]; /* by outgoing interface; 0 while it is down */
	__u16 exception_count;
	__u32 zero;
	struct exception exceptions[EXCEPTIONS_MAX];
};

/* RFC 1071: addition in ones' complement, which may be done in words of any width. */
FAST_PATH_INLINE __u64 ones_complement_sum(__u64 a, __u64 b)
{
	return a + b + (a + b < a);
}

/* RFC 1812 5.2.2. `options` is the sum of what follows the header's first 20 bytes. */
FAST_PATH_INLINE bool ipv4_checksum_is_right(const void *header, __u64 options)
{
	const struct {
		__u32 first;
		__u64 second, third;
	} __attribute__((packed)) *words = header;
	const __u64 sum = ones_complement_sum(words->first + options, words->second);

	/* The same as folding it to 16 bits and finding all ones, in fewer steps. */
	return ones_complement_sum(sum, words->third) % 0xffff == 0;
}

/* RFC 1812 5.2.2: the version and the header's length. 5.3.13: the options. */
FAST_PATH_INLINE bool ipv4_header_is_plain(const __u8 *header, const void *end)
{
	const __u32 *words = (const void *)header, padding = 0x01010101;
	__u64 options = 0;

	if (__builtin_expect(header[0] == 0x45, 1))
		return ipv4_checksum_is_right(header, 0);
	if (header[0] < 0x45 || header[0] > 0x4f)
		return false;
	/* Options 0 and 1 are the only ones that ask nothing of a router. */
	for (__u32 i = 5; i < (header[0] & 0x0f); i++) {
		if ((const void *)(words + i + 1) > end || (words[i] & ~padding) != 0)
			return false;
		options += words[i];
	}
	return ipv4_checksum_is_right(header, options);
}

/* Whether a router has nothing to do but count the hop. The fixed header lies before `end`. */
FAST_PATH_INLINE bool header_is_plain(const __u8 *header, const void *end, bool v4)
{
	if (v4)
		return ipv4_header_is_plain(header, end);
	/* RFC 8200 4.3: a Hop-by-Hop Options header, number 0, is for the routers on the way. */
	return header[0] >> 4 == 6 && header[6] != 0;
}

FAST_PATH_INLINE __u64 bits_outside(const struct address_range *range,
				    const struct wide_address *address)
{
	return ((address->words[0] ^ range->first.words[0]) & range->mask.words[0]) |
	       ((address->words[1] ^ range->first.words[1]) & range->mask.words[1]);
}

FAST_PATH_INLINE bool is_excepted(const struct fast_path *path, __u64 ifaces_in,
				  const struct wide_address *source,
				  const struct wide_address *destination)
{
	for (__u32 i = 0; i < EXCEPTIONS_MAX && i < path->exception_count; i++) {
		const struct exception *exception = &path->exceptions[i];

		if ((exception->ifaces_in & ifaces_in) != 0 &&
		    (bits_outside(&exception->source, source) |
		     bits_outside(&exception->destination, destination)) == 0)
			return true;
	}
	return false;
}

FAST_PATH_INLINE bool leads_to_iface(__u32 next_hop, __u32 iface)
{
	if (iface == IFACE_MESH)
		return FIB_KIND(next_hop) == FIB_MESH;
	return FIB_KIND(next_hop) == FIB_HOST && FIB_PORT(next_hop) == iface;
}

/* `source_hop` is the FIB's next hop for the source. */
FAST_PATH_INLINE bool fast_path_admits(const struct fast_path *path, __u32 iface_in,
				       const struct wide_address *source,
				       const struct wide_address *destination, __u32 source_hop)
{
	const __u64 ifaces_out =
		iface_in == IFACE_MESH ? IFACES_ALL - IFACE_BIT(IFACE_MESH) : IFACE_BIT(IFACE_MESH);

	if (!(path->open & IFACE_BIT(iface_in)))
		return false;
	/* RFC 1812 5.3.7; RFC 4291 2.5.2, 2.5.3, 2.5.6 and 2.7. ip/martians.c lists them. */
	if (FIB_KIND(source_hop) == FIB_MARTIAN)
		return false;
	if (is_excepted(path, IFACE_BIT(iface_in), source, destination))
		return false;
	if (!(path->reverse_path_filtered & IFACE_BIT(iface_in)))
		return true;
	/* RFC 1812 5.3.8. Linux routes an imagined answer, and so rules apply to that as well. */
	return leads_to_iface(source_hop, iface_in) &&
	       !is_excepted(path, ifaces_out, destination, source);
}

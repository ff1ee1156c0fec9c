/* Takes mesh frames and mesh-bound packets for the workers, and leaves the rest to the kernel. */
#include "dataplane/port/fast_path.h"
#include "dataplane/port/xdp_maps.h"

#include <linux/bpf.h>
#include <linux/errno.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/udp.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

struct {
	__uint(type, BPF_MAP_TYPE_XSKMAP);
	__uint(max_entries, XDP_SOCKETS_MAX);
	__type(key, __u32);
	__type(value, __u32);
} xsks_map SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct xdp_settings);
} settings SEC(".maps");

/* The FIB's next hops. */
struct {
	__uint(type, BPF_MAP_TYPE_LPM_TRIE);
	__uint(max_entries, XDP_ROUTES_MAX);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(key_size, sizeof(struct xdp_route_key));
	__uint(value_size, sizeof(__u32));
} routes SEC(".maps");

/* By family. Unlike an array, this kind of map replaces a value as a whole. */
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, 2);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(key_size, 1);
	__uint(value_size, sizeof(struct fast_path));
} fast_paths SEC(".maps");

#ifdef READ_STRIPPED_TAGS
/* Linux 6.8 has this, for a program that is bound to its device and runs natively. */
extern int bpf_xdp_metadata_rx_vlan_tag(const struct xdp_md *context, __be16 *protocol,
					__u16 *tag) __ksym;

static __always_inline bool is_known_untagged(const struct xdp_md *context)
{
	__be16 protocol = 0;
	__u16 tag = 0;

	return bpf_xdp_metadata_rx_vlan_tag(context, &protocol, &tag) == -ENODATA;
}
#else
static __always_inline bool is_known_untagged(const struct xdp_md *context __attribute__((unused)))
{
	return false;
}
#endif

static __always_inline int is_encapsulated(const struct ethhdr *ethernet, const void *end,
					   const struct xdp_settings *port)
{
	const struct ipv6hdr *ip = (const void *)(ethernet + 1);
	const struct udphdr *udp = (const void *)(ip + 1);

	return (const void *)(udp + 1) <= end && ethernet->h_proto == bpf_htons(ETH_P_IPV6) &&
	       ip->nexthdr == IPPROTO_UDP && udp->dest == port->udp_port_be &&
	       ip->saddr.s6_addr16[0] == bpf_htons(0xfe80);
}

static __always_inline __u32 next_hop_to(__u8 family, const struct wide_address *address)
{
	struct xdp_route_key key = {.bits = 8 + (family == 4 ? 32 : 128), .family = family};
	const __u32 *next_hop;

	__builtin_memcpy(key.address, address, sizeof(key.address));
	next_hop = bpf_map_lookup_elem(&routes, &key);
	return next_hop ? *next_hop : FIB_NONE;
}

static __always_inline bool is_mesh_bound(const struct xdp_md *context,
					  const struct ethhdr *ethernet, const void *end,
					  const struct xdp_settings *port)
{
	const struct iphdr *v4 = (const void *)(ethernet + 1);
	const struct ipv6hdr *v6 = (const void *)(ethernet + 1);
	struct wide_address source = {0}, destination = {0};
	const struct fast_path *path;
	__u32 length;
	__u8 family;

	for (int i = 0; i < ETH_ALEN; i++)
		if (ethernet->h_dest[i] != port->mac[i])
			return false;
	/* RFC 1812 5.3.1 and RFC 8200 3: the kernel answers a packet that is on its last hop. */
	if (ethernet->h_proto == bpf_htons(ETH_P_IP)) {
		if ((const void *)(v4 + 1) > end || v4->ttl <= 1 ||
		    !header_is_plain((const void *)v4, end, true))
			return false;
		family = 4;
		length = bpf_ntohs(v4->tot_len);
		source.words[0] = v4->saddr;
		destination.words[0] = v4->daddr;
	} else if (ethernet->h_proto == bpf_htons(ETH_P_IPV6)) {
		if ((const void *)(v6 + 1) > end || v6->hop_limit <= 1 ||
		    !header_is_plain((const void *)v6, end, false))
			return false;
		family = 6;
		length = sizeof(*v6) + bpf_ntohs(v6->payload_len);
		__builtin_memcpy(&source, &v6->saddr, sizeof(source));
		__builtin_memcpy(&destination, &v6->daddr, sizeof(destination));
	} else {
		return false;
	}
	if (FIB_KIND(next_hop_to(family, &destination)) != FIB_MESH)
		return false;
	path = bpf_map_lookup_elem(&fast_paths, &family);
	if (!path || length > path->mtu[IFACE_MESH])
		return false;
	if ((path->tags_hidden & IFACE_BIT(port->iface)) && !is_known_untagged(context))
		return false;
	return fast_path_admits(path, port->iface, &source, &destination,
				next_hop_to(family, &source));
}

SEC("xdp")
int braid(struct xdp_md *context)
{
	const struct ethhdr *ethernet = (const void *)(long)context->data;
	const void *end = (const void *)(long)context->data_end;
	const struct xdp_settings *port = bpf_map_lookup_elem(&settings, &(__u32){0});

	if (!port || (const void *)(ethernet + 1) > end ||
	    end - (const void *)ethernet > port->frame_max)
		return XDP_PASS;
	/* A mesh frame is taken on an edge port too, so that it is dropped and counted. */
	if (ethernet->h_proto == port->ethertype_be ||
	    (port->udp && is_encapsulated(ethernet, end, port)) ||
	    (port->is_edge && is_mesh_bound(context, ethernet, end, port)))
		return (int)bpf_redirect_map(&xsks_map, context->rx_queue_index, XDP_PASS);
	return XDP_PASS;
}

char program_license[] SEC("license") = "Dual BSD/GPL";

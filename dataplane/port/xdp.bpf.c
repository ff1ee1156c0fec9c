/* Takes mesh frames and mesh-bound packets for the workers, and leaves the rest to the kernel. */
#include "dataplane/port/xdp_maps.h"

#include <linux/bpf.h>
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

/* The value is 1 for a mesh prefix, and 0 for one that is the kernel's. */
struct {
	__uint(type, BPF_MAP_TYPE_LPM_TRIE);
	__uint(max_entries, XDP_ROUTES_MAX);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(key_size, sizeof(struct xdp_route_key));
	__uint(value_size, 1);
} routes SEC(".maps");

static __always_inline int is_encapsulated(const struct ethhdr *ethernet, const void *end,
					   const struct xdp_settings *port)
{
	const struct ipv6hdr *ip = (const void *)(ethernet + 1);
	const struct udphdr *udp = (const void *)(ip + 1);

	return (const void *)(udp + 1) <= end && ethernet->h_proto == bpf_htons(ETH_P_IPV6) &&
	       ip->nexthdr == IPPROTO_UDP && udp->dest == port->udp_port_be &&
	       ip->saddr.s6_addr16[0] == bpf_htons(0xfe80);
}

/* A packet on its last hop stays with the kernel, which answers it. */
static __always_inline int is_mesh_bound(const struct ethhdr *ethernet, const void *end,
					 const struct xdp_settings *port)
{
	const struct iphdr *v4 = (const void *)(ethernet + 1);
	const struct ipv6hdr *v6 = (const void *)(ethernet + 1);
	struct xdp_route_key key = {0};
	const __u8 *to_mesh;

	for (int i = 0; i < ETH_ALEN; i++)
		if (ethernet->h_dest[i] != port->mac[i])
			return 0;
	if (ethernet->h_proto == bpf_htons(ETH_P_IP)) {
		if ((const void *)(v4 + 1) > end || v4->ttl <= 1)
			return 0;
		key.bits = 8 + 32;
		key.family = 4;
		__builtin_memcpy(key.address, &v4->daddr, 4);
	} else if (ethernet->h_proto == bpf_htons(ETH_P_IPV6)) {
		if ((const void *)(v6 + 1) > end || v6->hop_limit <= 1)
			return 0;
		key.bits = 8 + 128;
		key.family = 6;
		__builtin_memcpy(key.address, &v6->daddr, 16);
	} else {
		return 0;
	}
	to_mesh = bpf_map_lookup_elem(&routes, &key);
	return to_mesh && *to_mesh;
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
	    (port->is_edge && is_mesh_bound(ethernet, end, port)))
		return (int)bpf_redirect_map(&xsks_map, context->rx_queue_index, XDP_PASS);
	return XDP_PASS;
}

char program_license[] SEC("license") = "Dual BSD/GPL";

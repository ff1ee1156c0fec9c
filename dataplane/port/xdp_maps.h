/* The maps that xdp.bpf.c shares with its loader. */
#pragma once

#include <linux/types.h>

#define XDP_SOCKETS_MAX 64
#define XDP_ROUTES_MAX (2 * 65536)

struct xdp_settings {
	__u8 mac[6];
	__u8 is_edge;
	__u8 udp;
	__u16 ethertype_be;
	__u16 udp_port_be;
	__u32 frame_max;
	__u32 iface;
};

/* One trie serves both families: the first byte of every key is the family. */
struct xdp_route_key {
	__u32 bits;
	__u8 family;
	__u8 address[16];
	__u8 unused[3];
};

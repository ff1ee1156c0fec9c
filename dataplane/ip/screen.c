#include "dataplane/ip/screen.h"

#include "dataplane/base/rcu.h"
#include "dataplane/port/xdp.h"

_Static_assert(IFACE_MESH == PORTS_MAX, "every port's index is an iface");
_Static_assert(TARGET_COUNT <= FIB_MESH, "a target fits a next hop");

static const struct fast_path closed = {.restricted = IFACES_ALL};

const struct fast_path *fast_paths[2] = {&closed, &closed};

bool screen_admits(const void *ip, bool v4, unsigned int iface_in)
{
	const struct rte_ipv4_hdr *header4 = ip;
	const struct rte_ipv6_hdr *header6 = ip;
	const struct fast_path *path = LOAD_ACQUIRE(fast_paths[v4]);
	struct wide_address source = {{header4->src_addr}}, destination = {{header4->dst_addr}};
	const unsigned int length = v4 ? be16toh(header4->total_length)
				       : sizeof(*header6) + be16toh(header6->payload_len);

	if (!(path->restricted & IFACE_BIT(iface_in)) && !fib_source_may_be_martian(ip, v4))
		return header_is_plain(ip, RTE_PTR_ADD(ip, length), v4);
	if (!v4) {
		memcpy(&source, IPV6_BYTES(header6->src_addr), sizeof(source));
		memcpy(&destination, IPV6_BYTES(header6->dst_addr), sizeof(destination));
	}
	return header_is_plain(ip, RTE_PTR_ADD(ip, length), v4) &&
	       (iface_in == IFACE_MESH || length <= path->mtu[IFACE_MESH]) &&
	       fast_path_admits(path, iface_in, &source, &destination,
				v4 ? fib_lookup_v4(header4->src_addr) : fib_lookup_v6(&source));
}

static uint64_t restricted_ifaces(const struct fast_path *path)
{
	uint64_t ifaces = ~path->open | path->reverse_path_filtered;

	if (path->mtu[IFACE_MESH] < FRAME_MAX)
		ifaces |= ~IFACE_BIT(IFACE_MESH);
	for (uint32_t i = 0; i < path->exception_count; i++)
		ifaces |= path->exceptions[i].ifaces_in;
	return ifaces;
}

void screen_set(bool v4, const struct fast_path *path)
{
	static struct fast_path copies[2][2];
	struct fast_path *spare = &copies[v4][fast_paths[v4] == &copies[v4][0]];

	memcpy(spare, path, sizeof(*spare));
	spare->restricted = restricted_ifaces(path);
	if (memcmp(spare, fast_paths[v4], sizeof(*spare)) == 0)
		return;
	STORE_RELEASE(fast_paths[v4], spare);
	xdp_set_fast_path(v4, spare);
	rcu_synchronize();
}

#include "dataplane/ip/screen.h"

#include "dataplane/base/rcu.h"
#include "dataplane/port/xdp.h"

_Static_assert(WAY_MESH == PORTS_MAX, "every port's index is a way");
_Static_assert(TARGET_COUNT <= FIB_MESH, "a target fits a next hop");

static const struct fast_path closed = {.restricted = WAYS_ALL};

const struct fast_path *fast_paths[2] = {&closed, &closed};

bool screen_admits(const void *ip, bool v4, unsigned int way_in)
{
	const struct rte_ipv4_hdr *header4 = ip;
	const struct rte_ipv6_hdr *header6 = ip;
	const struct fast_path *path = LOAD_ACQUIRE(fast_paths[v4]);
	struct wide_address source = {{header4->src_addr}}, destination = {{header4->dst_addr}};
	const unsigned int length = v4 ? be16toh(header4->total_length)
				       : sizeof(*header6) + be16toh(header6->payload_len);

	if (!(path->restricted & WAY_BIT(way_in)) && !fib_source_may_be_martian(ip, v4))
		return header_is_plain(ip, RTE_PTR_ADD(ip, length), v4);
	if (!v4) {
		memcpy(&source, IPV6_BYTES(header6->src_addr), sizeof(source));
		memcpy(&destination, IPV6_BYTES(header6->dst_addr), sizeof(destination));
	}
	return header_is_plain(ip, RTE_PTR_ADD(ip, length), v4) &&
	       (way_in == WAY_MESH || length <= path->mtu[WAY_MESH]) &&
	       fast_path_admits(path, way_in, &source, &destination,
				v4 ? fib_lookup_v4(header4->src_addr) : fib_lookup_v6(&source));
}

static uint64_t restricted_ways(const struct fast_path *path)
{
	uint64_t ways = ~path->open | path->reverse_path_filtered;

	if (path->mtu[WAY_MESH] < FRAME_MAX)
		ways |= ~WAY_BIT(WAY_MESH);
	for (uint32_t i = 0; i < path->exception_count; i++)
		ways |= path->exceptions[i].ways_in;
	return ways;
}

void screen_set(bool v4, const struct fast_path *path)
{
	static struct fast_path copies[2][2];
	struct fast_path *spare = &copies[v4][fast_paths[v4] == &copies[v4][0]];

	memcpy(spare, path, sizeof(*spare));
	spare->restricted = restricted_ways(path);
	if (memcmp(spare, fast_paths[v4], sizeof(*spare)) == 0)
		return;
	STORE_RELEASE(fast_paths[v4], spare);
	xdp_set_fast_path(v4, spare);
	rcu_synchronize();
}

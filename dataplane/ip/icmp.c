#include "dataplane/ip/icmp.h"

#include "common/base/cache.h"
#include "dataplane/ip/flow.h"
#include "dataplane/link/output.h"
#include "dataplane/port/tap_io.h"

#include <netinet/icmp6.h>
#include <netinet/ip_icmp.h>
#include <rte_ip_frag.h>

#define ICMP_V4_MAX 576
#define ICMP_TTL 64

/* For each pair of hosts. No error is longer than its packet, so all together need no limit. */
static const struct rate_limit icmp_limit = {.per_second = 1000, .burst = 100};

struct icmp_error {
	uint8_t type, code;
	uint16_t checksum;
	uint32_t mtu_be;
} __attribute__((packed));

static struct {
	struct host_pair {
		struct cache_entry entry;
		struct budget budget;
	} pairs[256];
} __rte_cache_aligned errors_sent[WORKERS_MAX];

static unsigned int fragment(struct worker *worker, struct rte_mbuf *m, unsigned int mtu,
			     struct rte_mbuf **pieces)
{
	int count;

	rte_pktmbuf_adj(m, sizeof(struct ethernet));
	count = rte_ipv4_fragment_copy_nonseg_packet(m, pieces, FRAGMENTS_MAX, mtu, packet_pool);
	if (count < 0) {
		worker_drop(worker, m, count == -ENOMEM ? DROP_no_buffer : DROP_too_big);
		return 0;
	}
	rte_pktmbuf_free(m);
	for (int i = 0; i < count; i++) {
		struct rte_ipv4_hdr *ip = rte_pktmbuf_mtod(pieces[i], struct rte_ipv4_hdr *);
		struct ethernet *ethernet;

		ip->hdr_checksum = 0;
		ip->hdr_checksum = rte_ipv4_cksum(ip);
		ethernet = packet_push(pieces[i], sizeof(*ethernet));
		ethernet->type_be = ip_ethertype_be(true);
	}
	return count;
}

/* No error about an error, a later fragment or a group (RFC 1812 4.3.2.7, RFC 4443 2.4e). */
static bool deserves_answer(const void *ip, bool v4)
{
	const struct rte_ipv4_hdr *header4 = ip;
	const struct rte_ipv6_hdr *header6 = ip;
	const uint8_t *bytes = ip;

	if (v4)
		return (be16toh(header4->fragment_offset) & RTE_IPV4_HDR_OFFSET_MASK) == 0 &&
		       !IN_MULTICAST(be32toh(header4->src_addr)) &&
		       be32toh(header4->dst_addr) < INADDR_UNSPEC_GROUP &&
		       (header4->next_proto_id != IPPROTO_ICMP ||
			ICMP_INFOTYPE(bytes[rte_ipv4_hdr_len(header4)]));
	return IPV6_BYTES(header6->src_addr)[0] != 0xff &&
	       (header6->proto != IPPROTO_ICMPV6 || (bytes[sizeof(*header6)] & ICMP6_INFOMSG_MASK));
}

static bool may_answer(const struct worker *worker, const void *ip, bool v4)
{
	struct host_pair *pair =
		cache_get(CACHE_OF(errors_sent[worker->index].pairs),
			  flow_hash(ip, v4, 0, 0, false), worker->now_us, SEC, NULL);

	return budget_take(&pair->budget, worker->now_us, 1, icmp_limit);
}

static void write_error_v4(struct rte_ipv4_hdr *ip, unsigned int length, struct icmp_error error)
{
	struct icmp_error *icmp = (void *)(ip + 1);
	const struct rte_ipv4_hdr *quoted = (void *)(icmp + 1);

	*ip = (struct rte_ipv4_hdr){
		.version_ihl = RTE_IPV4_VHL_DEF,
		.total_length = htobe16(length),
		.time_to_live = ICMP_TTL,
		.next_proto_id = IPPROTO_ICMP,
		.src_addr = quoted->dst_addr,
		.dst_addr = quoted->src_addr,
	};
	ip->hdr_checksum = rte_ipv4_cksum(ip);
	*icmp = error;
	icmp->checksum = ~rte_raw_cksum(icmp, length - sizeof(*ip));
}

static void write_error_v6(struct rte_ipv6_hdr *ip, unsigned int length, struct icmp_error error)
{
	struct icmp_error *icmp = (void *)(ip + 1);
	const struct rte_ipv6_hdr *quoted = (void *)(icmp + 1);

	*ip = (struct rte_ipv6_hdr){
		.vtc_flow = htobe32(6U << 28),
		.payload_len = htobe16(length - sizeof(*ip)),
		.proto = IPPROTO_ICMPV6,
		.hop_limits = ICMP_TTL,
	};
	memcpy(&ip->src_addr, &quoted->dst_addr, sizeof(ip->src_addr));
	memcpy(&ip->dst_addr, &quoted->src_addr, sizeof(ip->dst_addr));
	*icmp = error;
	icmp->checksum = rte_ipv6_udptcp_cksum(ip, icmp);
}

/*
 * The error claims to come from the packet's destination, as those of Linux's tunnels do: the
 * node may have no address that the sender would accept. It goes back the way the packet came.
 */
static void answer(struct worker *worker, struct port *edge, struct rte_mbuf *m, bool v4,
		   struct icmp_error error)
{
	struct ethernet came = *packet_ethernet(m);
	unsigned int added = ip_header_size(v4) + sizeof(struct icmp_error);
	unsigned int length =
		MIN(m->data_len - sizeof(came) + added, v4 ? ICMP_V4_MAX : IPV6_MIN_MTU);
	struct ethernet *ethernet = packet_push(m, added);

	packet_set_length(m, sizeof(came) + length);
	*ethernet = (struct ethernet){came.source, came.destination, came.type_be};
	if (v4)
		write_error_v4(packet_network(m), length, error);
	else
		write_error_v6(packet_network(m), length, error);
	if (edge != NULL)
		output_frame(worker, edge->index, m);
	else
		tap_write(worker, tap_host(), m);
}

/* `errors` are IPv6's and IPv4's. */
static void refuse(struct worker *worker, struct port *edge, struct rte_mbuf *m, enum drop reason,
		   const struct icmp_error errors[2])
{
	const void *ip = packet_network(m);
	const bool v4 = ip_is_v4(ip);

	if (!deserves_answer(ip, v4) || !may_answer(worker, ip, v4)) {
		worker_drop(worker, m, reason);
		return;
	}
	COUNT(worker->drops[reason], 1);
	answer(worker, edge, m, v4, errors[v4]);
}

static const struct icmp_error no_path[] = {{ICMP6_DST_UNREACH, ICMP6_DST_UNREACH_ADDR},
					    {ICMP_DEST_UNREACH, ICMP_HOST_UNREACH}};

void unreachable_tell(struct worker *worker, const struct rte_mbuf *m)
{
	const void *ip = packet_network(m);
	const bool v4 = ip_is_v4(ip);
	struct rte_mbuf *copy;

	if (!deserves_answer(ip, v4) || !may_answer(worker, ip, v4))
		return;
	copy = rte_pktmbuf_copy(m, packet_pool, 0, IPV6_MIN_MTU);
	if (copy != NULL)
		answer(worker, NULL, copy, v4, no_path[v4]);
}

void unreachable(struct worker *worker, struct rte_mbuf *m, enum drop reason)
{
	static const struct icmp_error no_route[] = {{ICMP6_DST_UNREACH, ICMP6_DST_UNREACH_NOROUTE},
						     {ICMP_DEST_UNREACH, ICMP_NET_UNREACH}};

	refuse(worker, NULL, m, reason, reason == DROP_no_route ? no_route : no_path);
}

unsigned int too_big(struct worker *worker, struct port *edge, struct rte_mbuf *m, unsigned int mtu,
		     struct rte_mbuf *pieces[FRAGMENTS_MAX])
{
	const struct rte_ipv4_hdr *ip = packet_network(m);
	const struct icmp_error errors[] = {{ICMP6_PACKET_TOO_BIG, 0, 0, htobe32(mtu)},
					    {ICMP_DEST_UNREACH, ICMP_FRAG_NEEDED, 0, htobe32(mtu)}};

	if (ip_is_v4(ip) && !(ip->fragment_offset & htobe16(RTE_IPV4_HDR_DF_FLAG)))
		return fragment(worker, m, mtu, pieces);
	refuse(worker, edge, m, DROP_too_big, errors);
	return 0;
}

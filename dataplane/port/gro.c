#include "dataplane/port/gro.h"

#include "dataplane/base/checksum.h"

#include <rte_tcp.h>

/* How far back a segment looks for its flow. Linux keeps as many in each of its lists. */
#define RUNS_SEARCHED 8

struct segment {
	uint8_t *ip;
	struct rte_tcp_hdr *tcp; /* NULL unless it is whole, and right behind a plain header */
	uint16_t length, headers;
	bool v4;
	struct segment *next; /* in its run */
};

/* Segments of one flow that follow each other. */
struct run {
	struct segment *first, *last;
	size_t length;
};

static size_t payload_size(const struct segment *segment)
{
	return segment->length - segment->headers;
}

static struct segment parse(const struct rte_mbuf *m)
{
	const struct rte_ipv4_hdr *ip = packet_network(m);
	const bool v4 = ip_is_v4(ip);
	const size_t length = m->data_len - sizeof(struct ethernet);
	struct rte_tcp_hdr *tcp = RTE_PTR_ADD(ip, ip_header_size(v4));
	struct segment segment = {packet_network(m), .length = length, .v4 = v4};

	if (length < ip_header_size(v4) + sizeof(*tcp) || ip_next_header(ip, v4) != IPPROTO_TCP ||
	    ip_length(ip, v4, length) != length || tcp_header_size(tcp) < sizeof(*tcp) ||
	    ip_header_size(v4) + tcp_header_size(tcp) > length ||
	    (v4 && (ip->version_ihl != RTE_IPV4_VHL_DEF ||
		    (ip->fragment_offset & ~htobe16(RTE_IPV4_HDR_DF_FLAG)) != 0)))
		return segment;
	segment.tcp = tcp;
	segment.headers = ip_header_size(v4) + tcp_header_size(tcp);
	return segment;
}

#define SAME_BYTES(a, b, from, to) \
	(memcmp((const uint8_t *)(a) + (from), (const uint8_t *)(b) + (from), (to) - (from)) == 0)

/* One whose ports are unknown may belong to any flow between its hosts. */
static bool may_share_flow(const struct segment *a, const struct segment *b)
{
	if (a->v4 != b->v4 ||
	    (a->tcp != NULL && b->tcp != NULL && word_at(a->tcp) != word_at(b->tcp)))
		return false;
	return a->v4 ? SAME_BYTES(a->ip, b->ip, offsetof(struct rte_ipv4_hdr, src_addr),
				  sizeof(struct rte_ipv4_hdr))
		     : SAME_BYTES(a->ip, b->ip, offsetof(struct rte_ipv6_hdr, src_addr),
				  sizeof(struct rte_ipv6_hdr));
}

static bool ip_follows(const struct segment *last, const struct segment *next)
{
	const struct rte_ipv4_hdr *a = (const void *)last->ip, *b = (const void *)next->ip;

	if (ip_ttl(a, last->v4) != ip_ttl(b, last->v4))
		return false;
	if (!last->v4)
		return word_at(a) == word_at(b); /* the traffic class and the flow label */
	return a->type_of_service == b->type_of_service &&
	       a->fragment_offset == b->fragment_offset &&
	       (uint16_t)(be16toh(a->packet_id) + 1) == be16toh(b->packet_id);
}

/* A push ends a run, and any flag but those two and ECE keeps a segment out of one. */
static bool tcp_follows(const struct segment *last, const struct segment *next)
{
	const struct rte_tcp_hdr *a = last->tcp, *b = next->tcp;

	return (a->tcp_flags & ~RTE_TCP_ECE_FLAG) == RTE_TCP_ACK_FLAG &&
	       (b->tcp_flags & ~RTE_TCP_PSH_FLAG) == a->tcp_flags &&
	       (uint32_t)(be32toh(a->sent_seq) + payload_size(last)) == be32toh(b->sent_seq) &&
	       a->recv_ack == b->recv_ack && a->data_off == b->data_off && a->rx_win == b->rx_win &&
	       SAME_BYTES(a, b, offsetof(struct rte_tcp_hdr, tcp_urp), tcp_header_size(a));
}

/* Nobody checks a super-packet's sums, so a damaged segment must not get into one. */
static bool is_intact(const struct segment *segment)
{
	const size_t network = ip_header_size(segment->v4), covered = segment->length - network;
	const uint64_t pseudo_header =
		checksum_pseudo_header(segment->ip, segment->v4, IPPROTO_TCP, covered);

	return (!segment->v4 ||
		checksum_fold(checksum_add(0, segment->ip, network)) == UINT16_MAX) &&
	       checksum_fold(checksum_add(pseudo_header, segment->tcp, covered)) == UINT16_MAX;
}

static bool continues(const struct run *run, const struct segment *next, size_t link_header)
{
	const struct segment *first = run->first, *last = run->last;

	return first->tcp != NULL && next->tcp != NULL && payload_size(next) > 0 &&
	       next->length <= first->length && last->length == first->length &&
	       run->length + payload_size(next) + sizeof(struct ethernet) <= UINT16_MAX &&
	       tcp_follows(last, next) && ip_follows(last, next) &&
	       SAME_BYTES(last->ip - link_header, next->ip - link_header, 0, link_header) &&
	       (last != first || is_intact(first)) && is_intact(next);
}

/* The latest run that the segment must not overtake, or NULL. */
static struct run *find_run(struct run *runs, size_t count, const struct segment *segment)
{
	for (size_t back = 1; back <= MIN(count, RUNS_SEARCHED) && segment->tcp != NULL; back++)
		if (may_share_flow(runs[count - back].first, segment))
			return &runs[count - back];
	return NULL;
}

/* Makes the first segment's headers those of the whole run. */
static struct virtio_net_hdr close_run(const struct run *run, size_t link_header)
{
	const struct segment *first = run->first;
	const size_t network = ip_header_size(first->v4);

	if (run->last == first)
		return (struct virtio_net_hdr){0};
	ip_set_length(first->ip, first->v4, run->length);
	first->tcp->tcp_flags = run->last->tcp->tcp_flags;
	first->tcp->cksum = checksum_fold(
		checksum_pseudo_header(first->ip, first->v4, IPPROTO_TCP, run->length - network));
	return (struct virtio_net_hdr){
		.flags = VIRTIO_NET_HDR_F_NEEDS_CSUM,
		.gso_type = first->v4 ? VIRTIO_NET_HDR_GSO_TCPV4 : VIRTIO_NET_HDR_GSO_TCPV6,
		.hdr_len = link_header + first->headers,
		.gso_size = payload_size(first),
		.csum_start = link_header + network,
		.csum_offset = offsetof(struct rte_tcp_hdr, cksum),
	};
}

static void write_messages(struct gro_burst *burst, const struct run *runs, size_t link_header)
{
	struct iovec *part = burst->parts;

	for (unsigned int i = 0; i < burst->count; i++) {
		const struct segment *each = runs[i].first;
		struct iovec *parts = part;

		burst->offloads[i] = close_run(&runs[i], link_header);
		*part++ = (struct iovec){&burst->offloads[i], sizeof(burst->offloads[i])};
		*part++ = (struct iovec){each->ip - link_header, link_header + each->length};
		while ((each = each->next) != NULL)
			*part++ = (struct iovec){each->ip + each->headers, payload_size(each)};
		burst->messages[i].msg_hdr =
			(struct msghdr){.msg_iov = parts, .msg_iovlen = part - parts};
	}
}

void gro_merge(struct gro_burst *burst, struct rte_mbuf *const *frames, unsigned int count,
	       bool with_ethernet)
{
	const size_t link_header = with_ethernet ? sizeof(struct ethernet) : 0;
	struct segment segments[BURST];
	struct run runs[BURST];

	burst->count = 0;
	for (struct segment *segment = segments; segment < segments + count; segment++) {
		struct run *run;

		*segment = parse(frames[segment - segments]);
		run = find_run(runs, burst->count, segment);
		if (run == NULL || !continues(run, segment, link_header)) {
			runs[burst->count++] = (struct run){segment, segment, segment->length};
			continue;
		}
		run->last->next = segment;
		run->last = segment;
		run->length += payload_size(segment);
	}
	write_messages(burst, runs, link_header);
}

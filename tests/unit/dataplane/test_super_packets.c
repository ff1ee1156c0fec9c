/* Cutting and merging, with DPDK's checksums as the reference. */
#include "tests/unit/base/super_packets.h"
#include "tests/unit/base/unit.h"

#include <rte_udp.h>

#define TCP_BYTES 32

static struct packets before, after;
static uint8_t whole[UINT16_MAX];
static uint64_t random_state = 1;

struct super_packet {
	bool v4, tcp;
	uint16_t port;
	size_t size; /* of its payload */
	struct virtio_net_hdr offload;
};

static size_t headers_of(const struct super_packet *super)
{
	return ip_header_size(super->v4) + (super->tcp ? TCP_BYTES : sizeof(struct rte_udp_hdr));
}

static void write_ip(const struct super_packet *super, size_t length)
{
	const uint8_t protocol = super->tcp ? IPPROTO_TCP : IPPROTO_UDP;
	struct rte_ipv4_hdr *ip = (void *)whole;

	if (!super->v4) {
		*(struct rte_ipv6_hdr *)whole = (struct rte_ipv6_hdr){
			htobe32(6U << 28), htobe16(length - ip_header_size(false)), protocol, 64};
		return;
	}
	*ip = (struct rte_ipv4_hdr){.version_ihl = RTE_IPV4_VHL_DEF,
				    .total_length = htobe16(length),
				    .packet_id = htobe16(UINT16_MAX - 2),
				    .time_to_live = 64,
				    .next_proto_id = protocol,
				    .dst_addr = htobe32(RTE_IPV4(198U, 18, 0, 1))};
}

/* Fills `whole` as the kernel would, with numbers that soon wrap round. Returns its length. */
static size_t write_whole(struct super_packet *super, uint16_t segment_size)
{
	const size_t network = ip_header_size(super->v4), length = headers_of(super) + super->size;
	const uint16_t at = super->tcp ? offsetof(struct rte_tcp_hdr, cksum)
				       : offsetof(struct rte_udp_hdr, dgram_cksum);
	const uint8_t tcp_type = super->v4 ? VIRTIO_NET_HDR_GSO_TCPV4 : VIRTIO_NET_HDR_GSO_TCPV6;
	uint16_t unfinished;

	for (size_t i = 0; i < length; i++)
		whole[i] = random_next(&random_state);
	write_ip(super, length);
	if (super->tcp)
		*(struct rte_tcp_hdr *)(whole + network) =
			(struct rte_tcp_hdr){super->port,
					     1,
					     htobe32(UINT32_MAX - 3000),
					     7,
					     TCP_BYTES << 2,
					     RTE_TCP_ACK_FLAG | RTE_TCP_PSH_FLAG};
	else
		*(struct rte_udp_hdr *)(whole + network) =
			(struct rte_udp_hdr){super->port, 1, htobe16(length - network)};
	unfinished = super->v4 ? rte_ipv4_phdr_cksum((void *)whole, 0)
			       : rte_ipv6_phdr_cksum((void *)whole, 0);
	memcpy(whole + network + at, &unfinished, sizeof(unfinished));
	super->offload = (struct virtio_net_hdr){VIRTIO_NET_HDR_F_NEEDS_CSUM,
						 super->tcp ? tcp_type : VIRTIO_NET_HDR_GSO_UDP_L4,
						 0,
						 segment_size,
						 network,
						 at};
	return length;
}

static void assert_sound(const struct packet *packet, bool v4)
{
	const void *ip = packet->bytes, *transport = packet->bytes + ip_header_size(v4);

	assert_int_equal(ip_length(ip, v4, packet->length), packet->length);
	assert_true(!v4 || rte_ipv4_cksum(ip) == 0);
	assert_int_equal(v4 ? rte_ipv4_udptcp_cksum_verify(ip, transport)
			    : rte_ipv6_udptcp_cksum_verify(ip, transport),
			 0);
}

TEST(segments_are_sound_and_hold_the_whole_payload)
{
	for (int round = 0; round < 400; round++) {
		const uint16_t segment_size = 260 + below(&random_state, 1200);
		struct super_packet super = {round & 1, round & 2, 1,
					     1 + below(&random_state, 65000)};
		const size_t length = write_whole(&super, segment_size),
			     headers = headers_of(&super);
		size_t at = headers;

		/* As from a card that has merged the segments, and checked their sums. */
		if (round & 4)
			super.offload.flags = VIRTIO_NET_HDR_F_DATA_VALID;
		before.count = 0;
		assert_int_equal(cut_into(&before, &super.offload, whole, length), DROP_NONE);
		assert_int_equal(before.count, howmany(super.size, segment_size));
		for (const struct packet *each = before.list; each < before.list + before.count;
		     at += each++->length - headers) {
			assert_sound(each, super.v4);
			assert_memory_equal(each->bytes + headers, whole + at,
					    each->length - headers);
		}
		assert_int_equal(at, length);
		assert_int_equal(merge_and_cut(&before, &after), super.tcp ? 1 : before.count);
	}
}

TEST(a_segment_that_no_frame_could_hold_is_refused)
{
	struct super_packet super = {true, true, 1, 20000};
	const size_t length = write_whole(&super, MESH_MTU_MAX);

	before.count = 0;
	assert_int_equal(cut_into(&before, &super.offload, whole, length), DROP_too_big);
	super.offload.gso_size = 0;
	assert_int_equal(cut_into(&before, &super.offload, whole, length), DROP_bad_ip);
	assert_int_equal(before.count, 0);
}

/* Changes a bit, mostly in the headers, and every other time makes the checksums right again. */
static void alter(struct packet *packet, bool v4)
{
	const size_t network = ip_header_size(v4), at = below(&random_state, network + 40);
	const bool names_flow = at >= (v4 ? 12 : 8) && at < network + 4;
	struct rte_tcp_hdr *tcp = (void *)(packet->bytes + network);
	struct rte_ipv4_hdr *ip = (void *)packet->bytes;

	if (at == 0 || names_flow)
		return;
	packet->bytes[at] ^= 1 << below(&random_state, 8);
	if (below(&random_state, 2) == 0 || ip_length(ip, v4, packet->length) != packet->length)
		return;
	/* DPDK's sum shifts such a protocol number into the sign bit. */
	if (!v4 && ((struct rte_ipv6_hdr *)packet->bytes)->proto > INT8_MAX)
		return;
	tcp->cksum = 0;
	tcp->cksum = v4 ? rte_ipv4_udptcp_cksum(ip, tcp) : rte_ipv6_udptcp_cksum((void *)ip, tcp);
	if (v4) {
		ip->hdr_checksum = 0;
		ip->hdr_checksum = rte_ipv4_cksum(ip);
	}
}

TEST(mixed_flows_with_gaps_and_damage_come_out_unchanged_and_each_in_order)
{
	static struct packets flows[4];
	unsigned int messages = 0, packets = 0;

	for (int round = 0; round < 300; round++) {
		unsigned int taken[ARRAY_SIZE(flows)] = {0};

		for (size_t f = 0; f < ARRAY_SIZE(flows); f++) {
			struct super_packet super = {f % 2, true, f, 64000};
			const size_t length = write_whole(&super, 250);

			flows[f].count = 0;
			cut_into(&flows[f], &super.offload, whole, length);
		}
		for (before.count = 0; before.count < 150; before.count++) {
			const size_t f = below(&random_state, ARRAY_SIZE(flows));

			taken[f] += below(&random_state, 30) == 0;
			before.list[before.count] = flows[f].list[taken[f]++];
			if (below(&random_state, 10) == 0)
				alter(&before.list[before.count], f % 2);
		}
		messages += merge_and_cut(&before, &after);
		packets += before.count;
		memset(taken, 0, sizeof(taken));
		for (const struct packet *each = after.list; each < after.list + after.count;
		     each++) {
			const uint8_t f = each->bytes[ip_header_size(ip_is_v4(each->bytes))];
			const struct packet *next;

			do
				next = &before.list[taken[f]++];
			while (next->bytes[ip_header_size(ip_is_v4(next->bytes))] != f);
			assert_true(packets_equal(each, next));
		}
	}
	assert_true(messages < packets / 3);
}

RUN(T(segments_are_sound_and_hold_the_whole_payload),
    T(a_segment_that_no_frame_could_hold_is_refused),
    T(mixed_flows_with_gaps_and_damage_come_out_unchanged_and_each_in_order))

#include "dataplane/port/gso.h"

#include "dataplane/base/checksum.h"

#include <rte_tcp.h>
#include <rte_udp.h>

static bool is_tcp(const struct gso *gso)
{
	return gso->offload.gso_type != VIRTIO_NET_HDR_GSO_UDP_L4;
}

static bool is_unfinished(const struct gso *gso)
{
	return gso->offload.flags & VIRTIO_NET_HDR_F_NEEDS_CSUM;
}

static size_t checksum_offset(const struct gso *gso)
{
	return is_tcp(gso) ? offsetof(struct rte_tcp_hdr, cksum)
			   : offsetof(struct rte_udp_hdr, dgram_cksum);
}

/* An unfinished checksum says where it begins. Only a card that merges gives finished ones. */
static bool find_transport(struct gso *gso)
{
	const bool v4 = ip_is_v4(gso->packet);
	const size_t network =
		v4 ? rte_ipv4_hdr_len((const void *)gso->packet) : ip_header_size(v4);

	gso->transport = is_unfinished(gso) ? gso->offload.csum_start : network;
	if (!v4 && gso->transport > network)
		return true;
	return gso->transport == network &&
	       ip_next_header(gso->packet, v4) == (is_tcp(gso) ? IPPROTO_TCP : IPPROTO_UDP);
}

static bool find_payload(struct gso *gso)
{
	const struct rte_tcp_hdr *tcp = (const void *)(gso->packet + gso->transport);
	const size_t least = is_tcp(gso) ? sizeof(*tcp) : sizeof(struct rte_udp_hdr);

	if (gso->transport + least > gso->length)
		return false;
	gso->payload = gso->transport + (is_tcp(gso) ? tcp_header_size(tcp) : least);
	return gso->payload >= gso->transport + least && gso->payload < gso->length;
}

/* Behind an IPv6 routing header, only the kernel's sum has the right destination. */
static uint64_t pseudo_header_sum(const struct gso *gso)
{
	if (!is_unfinished(gso))
		return checksum_pseudo_header(gso->packet, ip_is_v4(gso->packet),
					      is_tcp(gso) ? IPPROTO_TCP : IPPROTO_UDP, 0);
	return checksum_add((uint16_t)~htobe16(gso->length - gso->transport),
			    gso->packet + gso->transport + checksum_offset(gso), sizeof(uint16_t));
}

static enum drop parse(struct gso *gso, size_t room)
{
	const struct virtio_net_hdr *offload = &gso->offload;

	if (gso->length < ip_header_size(true) ||
	    ip_length(gso->packet, ip_is_v4(gso->packet), gso->length) == 0 ||
	    (is_unfinished(gso) &&
	     offload->csum_start + offload->csum_offset + sizeof(uint16_t) > gso->length))
		return DROP_bad_ip;
	if (offload->gso_type == VIRTIO_NET_HDR_GSO_NONE)
		return gso->length <= room ? DROP_NONE : DROP_too_big;
	if ((is_tcp(gso) &&
	     offload->gso_type != (ip_is_v4(gso->packet) ? VIRTIO_NET_HDR_GSO_TCPV4
							 : VIRTIO_NET_HDR_GSO_TCPV6)) ||
	    offload->gso_size == 0 || !find_transport(gso) || !find_payload(gso))
		return DROP_bad_ip;
	gso->pseudo_header = pseudo_header_sum(gso);
	return MIN(gso->payload + offload->gso_size, gso->length) <= room ? DROP_NONE
									  : DROP_too_big;
}

enum drop gso_begin(struct gso *gso, const struct virtio_net_hdr *offload, const uint8_t *packet,
		    size_t length, size_t room)
{
	enum drop fault;

	*gso = (struct gso){*offload, packet, length};
	fault = parse(gso, room);
	gso->next = fault == DROP_NONE ? gso->payload : length;
	return fault;
}

static void edit_tcp(const struct gso *gso, struct rte_tcp_hdr *tcp, size_t before)
{
	tcp->sent_seq = htobe32(be32toh(tcp->sent_seq) + before);
	if (before > 0)
		tcp->tcp_flags &= ~RTE_TCP_CWR_FLAG;
	if (gso_has_more(gso))
		tcp->tcp_flags &= ~(RTE_TCP_FIN_FLAG | RTE_TCP_PSH_FLAG);
}

static size_t cut(struct gso *gso, uint8_t *segment)
{
	const size_t size = MIN(gso->offload.gso_size, gso->length - gso->next);
	const size_t before = gso->next - gso->payload, length = gso->payload + size;
	const uint16_t covered_be = htobe16(length - gso->transport);
	const uint16_t unfinished = checksum_fold(gso->pseudo_header + covered_be);
	struct rte_ipv4_hdr *ip = (void *)segment;
	uint8_t *transport = segment + gso->transport;

	memcpy(segment, gso->packet, gso->payload);
	memcpy(segment + gso->payload, gso->packet + gso->next, size);
	gso->next += size;
	if (ip_is_v4(ip))
		ip->packet_id = htobe16(be16toh(ip->packet_id) + before / gso->offload.gso_size);
	ip_set_length(ip, ip_is_v4(ip), length);
	if (is_tcp(gso))
		edit_tcp(gso, (void *)transport, before);
	else
		((struct rte_udp_hdr *)transport)->dgram_len = covered_be;
	memcpy(transport + checksum_offset(gso), &unfinished, sizeof(unfinished));
	checksum_finish(transport, length - gso->transport, checksum_offset(gso), is_tcp(gso));
	return length;
}

size_t gso_next(struct gso *gso, uint8_t *segment)
{
	const struct virtio_net_hdr *offload = &gso->offload;

	if (offload->gso_type != VIRTIO_NET_HDR_GSO_NONE)
		return cut(gso, segment);
	memcpy(segment, gso->packet, gso->length);
	if (is_unfinished(gso))
		checksum_finish(segment + offload->csum_start, gso->length - offload->csum_start,
				offload->csum_offset,
				offload->csum_offset == offsetof(struct rte_tcp_hdr, cksum));
	gso->next = gso->length;
	return gso->length;
}

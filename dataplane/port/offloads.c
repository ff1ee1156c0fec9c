#include "dataplane/port/offloads.h"

#include "common/base/interface.h"

#include <netinet/ip6.h>
#include <netinet/tcp.h>
#include <netinet/udp.h>
#include <rte_ether.h>
#include <rte_ip.h>

static void switch_off(const struct port_config *port, const char *name, const char *feature)
{
	if (interface_feature(name, feature) == FEATURE_ON &&
	    interface_clear_feature(name, feature) == 0)
		log_info(port, "port %s: switched off %s on %s", port->name, feature, name);
}

void offloads_restrain(const struct port_config *port)
{
	static const char *const merging[] = {"rx-gro", "rx-gro-hw", "rx-lro"};
	struct interface_list below;

	/* A frame whose tag the card has stripped looks like the port's own. */
	if (port->role == ROLE_EDGE || interface_has_upper(port->device)) {
		switch_off(port, port->device, "rx-vlan-hw-parse");
		switch_off(port, port->device, "rx-vlan-stag-hw-parse");
	}
	if (port->role == ROLE_MESH && !port->udp)
		return;
	/* The kernel stops merging segments on an interface with XDP, but not on those below it. */
	interface_list_below(port->device, &below);
	for (unsigned int i = 0; i < below.count; i++)
		for (size_t f = 0; f < ARRAY_SIZE(merging); f++)
			switch_off(port, below.names[i], merging[f]);
}

/* An unfinished checksum is the sum of the pseudo-header alone. */
static void finish(const void *addresses, size_t addresses_size, uint8_t protocol, uint8_t *segment,
		   size_t size)
{
	size_t at = protocol == IPPROTO_TCP ? offsetof(struct tcphdr, check)
					    : offsetof(struct udphdr, check);
	uint32_t sum = rte_raw_cksum(addresses, addresses_size);
	uint16_t checksum;

	if ((protocol != IPPROTO_TCP && protocol != IPPROTO_UDP) || size < at + sizeof(checksum))
		return;
	sum += htobe16(protocol) + htobe16(size);
	memcpy(&checksum, segment + at, sizeof(checksum));
	if (checksum != rte_raw_cksum(&sum, sizeof(sum)))
		return;
	checksum = ~rte_raw_cksum(segment, size);
	/* RFC 768: a sum of zero is sent as all ones. */
	if (checksum == 0 && protocol == IPPROTO_UDP)
		checksum = UINT16_MAX;
	memcpy(segment + at, &checksum, sizeof(checksum));
}

void offloads_finish_checksum(void *frame, unsigned int length)
{
	const struct ethernet *ethernet = frame;
	uint8_t *packet = (uint8_t *)frame + sizeof(*ethernet);
	struct rte_ipv4_hdr v4;
	struct ip6_hdr v6;

	if (ethernet->type_be == htobe16(RTE_ETHER_TYPE_IPV4) &&
	    length >= sizeof(*ethernet) + sizeof(v4)) {
		size_t header, total;

		memcpy(&v4, packet, sizeof(v4));
		header = rte_ipv4_hdr_len(&v4);
		total = be16toh(v4.total_length);
		if (header <= total && sizeof(*ethernet) + total <= length &&
		    (v4.fragment_offset & ~htobe16(RTE_IPV4_HDR_DF_FLAG)) == 0)
			finish(packet + offsetof(struct rte_ipv4_hdr, src_addr),
			       2 * sizeof(v4.src_addr), v4.next_proto_id, packet + header,
			       total - header);
	} else if (ethernet->type_be == htobe16(RTE_ETHER_TYPE_IPV6) &&
		   length >= sizeof(*ethernet) + sizeof(v6)) {
		memcpy(&v6, packet, sizeof(v6));
		if (sizeof(*ethernet) + sizeof(v6) + be16toh(v6.ip6_plen) <= length)
			finish(packet + offsetof(struct ip6_hdr, ip6_src), 2 * sizeof(v6.ip6_src),
			       v6.ip6_nxt, packet + sizeof(v6), be16toh(v6.ip6_plen));
	}
}

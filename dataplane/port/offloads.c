#include "dataplane/port/offloads.h"

#include "common/base/interface.h"
#include "dataplane/base/checksum.h"

#include <rte_udp.h>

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

void offloads_finish_checksum(void *frame, unsigned int length)
{
	const struct ethernet *ethernet = frame;
	struct rte_ipv4_hdr *ip = RTE_PTR_ADD(frame, sizeof(*ethernet));
	const bool v4 = ip_is_v4(ip);
	const uint8_t protocol = ip_next_header(ip, v4);
	const size_t network = v4 ? rte_ipv4_hdr_len(ip) : ip_header_size(v4);
	const size_t at = protocol == IPPROTO_TCP ? offsetof(struct rte_tcp_hdr, cksum)
						  : offsetof(struct rte_udp_hdr, dgram_cksum);
	uint8_t *covered = RTE_PTR_ADD(ip, network);
	uint16_t checksum;

	if (length < sizeof(*ethernet) || ethernet->type_be != ip_ethertype_be(v4) ||
	    (protocol != IPPROTO_TCP && protocol != IPPROTO_UDP) ||
	    (v4 && (ip->fragment_offset & ~htobe16(RTE_IPV4_HDR_DF_FLAG)) != 0))
		return;
	length = ip_length(ip, v4, length - sizeof(*ethernet));
	if (length < network + at + sizeof(checksum))
		return;
	memcpy(&checksum, covered + at, sizeof(checksum));
	if (checksum == checksum_fold(checksum_pseudo_header(ip, v4, protocol, length - network)))
		checksum_finish(covered, length - network, at, protocol == IPPROTO_TCP);
}

/* Frames at their last node: pop the header, and send the packet to its host or to the kernel. */
#include "fib.h"
#include "ip.h"
#include "kernel.h"
#include "stages.h"

/* A mark made in the mesh goes inward, as RFC 6040 has it. */
static enum drop copy_mark(void *ip, bool v4)
{
	if ((ip_traffic_class(ip, v4) & ECN_MASK) == ECN_NOT_ECT)
		return DROP_bad_ecn;
	ip_mark_congested(ip, v4);
	return DROP_NONE;
}

static inline void deliver(struct worker *worker, struct rte_mbuf *m, bool v4)
{
	struct wire_header *header = packet_network(m);
	void *ip = wire_payload(header);
	unsigned int length = ip_length(ip, v4, be16toh(header->payload_length_be));
	enum drop fault = length == 0 ? DROP_bad_ip : DROP_NONE;
	struct ethernet *ethernet;
	struct edge_host *host;
	uint32_t next_hop;

	if (unlikely((header->traffic_class & ECN_MASK) == ECN_CE) && fault == DROP_NONE)
		fault = copy_mark(ip, v4);
	if (unlikely(fault != DROP_NONE)) {
		worker_drop(worker, m, fault);
		return;
	}
	m->data_off += WIRE_HEADER_SIZE(header->hop_count);
	packet_set_length(m, sizeof(*ethernet) + length);

	next_hop = v4 ? fib_lookup_v4(((struct rte_ipv4_hdr *)ip)->dst_addr)
		      : fib_lookup_v6(((struct rte_ipv6_hdr *)ip)->dst_addr);
	host = &fib.hosts[FIB_VALUE(next_hop) % EDGE_HOSTS_MAX];
	if (unlikely(FIB_KIND(next_hop) != FIB_HOST || ip_ttl(ip, v4) <= 1 ||
		     length > LOAD(ports[host->port].mtu))) {
		kernel_output(worker, m);
		return;
	}
	if (unlikely(!LOAD(host->used)))
		STORE(host->used, true);
	ip_decrement_ttl(ip, v4);
	ethernet = (struct ethernet *)ip - 1;
	memcpy(ethernet, host, 2 * sizeof(struct mac));
	ethernet->type_be = ip_ethertype_be(v4);
	output_frame(worker, host->port, m);
}

void egress(struct worker *worker, struct rte_mbuf **burst, unsigned int count)
{
	for (unsigned int i = 0; i < count; i++) {
		const struct wire_header *header = packet_network(burst[i]);

		if (likely(header->flags == 0 && header->payload_type == PAYLOAD_IPV4))
			deliver(worker, burst[i], true);
		else if (header->flags == 0 && header->payload_type == PAYLOAD_IPV6)
			deliver(worker, burst[i], false);
		else
			worker_drop(worker, burst[i], DROP_unknown_payload);
	}
}

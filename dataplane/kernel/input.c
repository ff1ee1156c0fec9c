#include "dataplane/kernel/input.h"

#include "dataplane/ip/ingress.h"
#include "dataplane/link/output.h"

/* The kernel sends MLD reports and the like on every interface. They are not counted as drops. */
static bool is_multicast_v6(const struct rte_mbuf *m)
{
	const struct rte_ipv6_hdr *ip = packet_network(m);

	return !ip_is_v4(ip) && IPV6_BYTES(ip->dst_addr)[0] == 0xff;
}

unsigned int kernel_input(struct worker *worker, const struct tap *tap)
{
	struct rte_mbuf *burst[SHORT_BURST], *m;
	unsigned int count = 0, taken = 0;

	for (; taken < SHORT_BURST && (m = tap_read(worker, tap)) != NULL; taken++) {
		if (tap->port != NULL) {
			packet_tag(m, CLASS_CONTROL, 0);
			output_frame(worker, tap->port->index, m);
		} else if (is_multicast_v6(m)) {
			rte_pktmbuf_free(m);
		} else {
			packet_ethernet(m)->type_be = ip_ethertype_be(ip_is_v4(packet_network(m)));
			burst[count++] = m;
		}
	}
	ingress_routed(worker, burst, count);
	return taken;
}

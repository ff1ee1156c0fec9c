#include "dataplane/kernel/input.h"

#include "common/wire/tunnel.h"
#include "dataplane/base/stages.h"
#include "dataplane/ip/ingress.h"
#include "dataplane/link/output.h"
#include "dataplane/port/tap_io.h"

#include <rte_udp.h>

/* The kernel sends MLD reports and the like on every interface. They are not counted as drops. */
static bool is_multicast_v6(const struct rte_mbuf *m)
{
	const struct rte_ipv6_hdr *ip = packet_network(m);

	return !ip_is_v4(ip) && IPV6_BYTES(ip->dst_addr)[0] == 0xff;
}

/* The port whose own datagram this is, or NULL. A tunnel must not be routed into the mesh. */
static struct port *tunnel_of(const struct rte_mbuf *m)
{
	const struct rte_ipv4_hdr *ip = packet_network(m);
	const bool v4 = ip_is_v4(ip);
	const struct rte_udp_hdr *udp = RTE_PTR_ADD(ip, ip_header_size(v4));

	if (likely(ip_ttl(ip, v4) != TUNNEL_HOP_LIMIT) || ip_next_header(ip, v4) != IPPROTO_UDP ||
	    udp->src_port == 0)
		return NULL;
	for (struct port *port = ports; port < ports + port_count; port++)
		for (unsigned int i = 0; i <= port->config->tunnel.dial_count; i++)
			if (LOAD(port->tunnel_ports_be[i]) == udp->src_port &&
			    port->config->tunnel.via == NULL)
				return port;
	return NULL;
}

unsigned int kernel_input(struct worker *worker, const struct tap *tap)
{
	struct rte_mbuf *burst[SHORT_BURST], *m;
	unsigned int count = 0, taken = 0;
	struct port *tunnel;

	for (; (taken < SHORT_BURST || tap_holds_segments(worker)) &&
	       (m = tap_read(worker, tap)) != NULL;
	     taken++) {
		if (count == SHORT_BURST) {
			IN_STAGE(worker, classify, ingress_routed(worker, burst, count));
			count = 0;
		}
		if (tap->port != NULL) {
			packet_tag(m, CLASS_CONTROL, 0);
			output_frame(worker, tap->port->index, m);
		} else if (is_multicast_v6(m)) {
			rte_pktmbuf_free(m);
		} else if ((tunnel = tunnel_of(m)) != NULL) {
			STORE(tunnel->tunnel_looped, true);
			worker_drop(worker, m, DROP_tunnel_loop);
		} else {
			packet_ethernet(m)->type_be = ip_ethertype_be(ip_is_v4(packet_network(m)));
			burst[count++] = m;
		}
	}
	IN_STAGE(worker, classify, ingress_routed(worker, burst, count));
	return taken;
}

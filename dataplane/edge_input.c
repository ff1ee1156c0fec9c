/* Frames from an edge port: IP packets for this node to route go on to ingress. */
#include "kernel.h"
#include "stages.h"

#include <rte_ether.h>

void edge_input(struct worker *worker, struct port *port, struct rte_mbuf **burst,
		unsigned int count)
{
	const struct mac own = port->mac;
	unsigned int routable = 0, bytes = 0;

	for (unsigned int i = 0; i < count; i++) {
		struct rte_mbuf *m = burst[i];
		const struct ethernet *ethernet = packet_ethernet(m);

		bytes += m->data_len;
		if (unlikely(m->data_len < sizeof(*ethernet)))
			worker_drop(worker, m, DROP_truncated);
		else if (unlikely(m->pkt_len > FRAME_MAX))
			worker_drop(worker, m, DROP_too_big);
		else if (likely(mac_equal(&ethernet->destination, &own) &&
				(ethernet->type_be == htobe16(RTE_ETHER_TYPE_IPV4) ||
				 ethernet->type_be == htobe16(RTE_ETHER_TYPE_IPV6))))
			burst[routable++] = m;
		else if (ethernet->type_be == htobe16(WIRE_ETHERTYPE))
			worker_drop(worker, m, DROP_mesh_on_edge);
		else if (port->twin != NULL)
			kernel_twin_output(worker, port, m);
		else
			worker_drop(worker, m, DROP_foreign);
	}
	worker->ports[port->index].rx_bytes += bytes;
	ingress(worker, port, burst, routable);
}

/* Frames from an edge port: IP packets for this node to route go on to ingress. */
#include "ip.h"
#include "kernel.h"
#include "stages.h"

static void not_routable(struct worker *worker, struct port *port, struct rte_mbuf *m)
{
	if (m->data_len < sizeof(struct ethernet))
		worker_drop(worker, m, DROP_truncated);
	else if (m->pkt_len > FRAME_MAX)
		worker_drop(worker, m, DROP_too_big);
	else if (packet_ethernet(m)->type_be == htobe16(WIRE_ETHERTYPE))
		worker_drop(worker, m, DROP_mesh_on_edge);
	else if (port->twin != NULL)
		kernel_twin_output(worker, port, m);
	else
		worker_drop(worker, m, DROP_foreign);
}

void edge_input(struct worker *worker, struct port *port, struct rte_mbuf **burst,
		unsigned int count)
{
	const struct mac own = port->mac;
	unsigned int routable = 0, bytes = 0;

	for (unsigned int i = 0; i < count; i++) {
		struct rte_mbuf *m = burst[i];
		const struct ethernet *ethernet = packet_ethernet(m);

		bytes += m->pkt_len;
		if (likely(m->pkt_len - sizeof(*ethernet) <= FRAME_MAX - sizeof(*ethernet) &&
			   mac_equal(&ethernet->destination, &own) &&
			   (ethernet->type_be == ip_ethertype_be(true) ||
			    ethernet->type_be == ip_ethertype_be(false))))
			burst[routable++] = m;
		else
			not_routable(worker, port, m);
	}
	worker->ports[port->index].rx_bytes += bytes;
	ingress(worker, port, burst, routable);
}

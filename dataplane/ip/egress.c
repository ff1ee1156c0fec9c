#include "dataplane/ip/egress.h"

#include "dataplane/ip/fib.h"
#include "dataplane/ip/gateways.h"
#include "dataplane/ip/ip.h"
#include "dataplane/link/output.h"
#include "dataplane/mesh/payload.h"
#include "dataplane/port/tap.h"

/* A mark made in the mesh goes inward, as RFC 6040 has it. */
static enum drop copy_mark(void *ip, bool v4)
{
	if ((ip_traffic_class(ip, v4) & ECN_MASK) == ECN_NOT_ECT)
		return DROP_bad_ecn;
	ip_mark_congested(ip, v4);
	return DROP_NONE;
}

/* Pops the header. Returns the host to send the packet to, or NULL after disposing of it. */
static __rte_always_inline const struct edge_host *pop(struct worker *worker, struct rte_mbuf *m,
						       unsigned int header_size, bool v4)
{
	struct wire_header *header = packet_network(m);
	void *ip = (char *)header + header_size;
	struct ethernet *ethernet = (struct ethernet *)ip - 1;
	unsigned int length = ip_length(ip, v4, be16toh(header->payload_length_be));
	enum drop fault = length == 0 ? DROP_bad_ip : DROP_NONE;
	struct edge_host *host;
	uint32_t next_hop;

	if (unlikely((header->traffic_class & ECN_MASK) == ECN_CE) && fault == DROP_NONE)
		fault = copy_mark(ip, v4);
	if (unlikely(fault != DROP_NONE)) {
		worker_drop(worker, m, fault);
		return NULL;
	}
	gateways_note_arrival(worker, be16toh(header->source_be), ip, v4, length);
	m->data_off += header_size;
	packet_set_length(m, sizeof(*ethernet) + length);

	next_hop = fib_lookup(ip, v4);
	host = &fib.hosts[FIB_VALUE(next_hop) % EDGE_HOSTS_MAX];
	if (unlikely(FIB_KIND(next_hop) != FIB_HOST || ip_ttl(ip, v4) <= 1 ||
		     length > LOAD(ports[host->port].mtu))) {
		tap_write(worker, tap_host(), m);
		return NULL;
	}
	if (unlikely(!LOAD(host->used)))
		STORE(host->used, true);
	ip_decrement_ttl(ip, v4);
	memcpy(ethernet, host, 2 * sizeof(struct mac));
	ethernet->type_be = ip_ethertype_be(v4);
	return host;
}

static void send_to_hosts(struct worker *worker, unsigned int port, struct rte_mbuf **frames,
			  unsigned int count, unsigned int bytes)
{
	struct batch *out = batch_reserve(worker, output_of(worker), port, count);

	if (count == 0)
		return;
	memcpy(&out->frames[out->count], frames, count * sizeof(struct rte_mbuf *));
	batch_commit(output_of(worker), port, count, bytes);
}

static __rte_always_inline void deliver(struct worker *worker, struct rte_mbuf **frames,
					unsigned int count, bool v4)
{
	const struct wire_header *first = packet_network(frames[0]);
	const unsigned int header_size = WIRE_HEADER_SIZE(first->hop_count);
	unsigned int port = 0, ready = 0, bytes = 0;

	for (unsigned int i = 0; i < count; i++) {
		struct rte_mbuf *m = frames[i];
		const struct edge_host *host = pop(worker, m, header_size, v4);

		if (unlikely(host == NULL))
			continue;
		if (unlikely(host->port != port)) {
			send_to_hosts(worker, port, frames, ready, bytes);
			port = host->port;
			ready = bytes = 0;
		}
		frames[ready++] = m;
		bytes += m->data_len;
	}
	send_to_hosts(worker, port, frames, ready, bytes);
}

static void deliver_v4(struct worker *worker, struct rte_mbuf **frames, unsigned int count)
{
	deliver(worker, frames, count, true);
}

static void deliver_v6(struct worker *worker, struct rte_mbuf **frames, unsigned int count)
{
	deliver(worker, frames, count, false);
}

void egress_init(void)
{
	payload_register(PAYLOAD_IPV4, deliver_v4);
	payload_register(PAYLOAD_IPV6, deliver_v6);
}

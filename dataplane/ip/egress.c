#include "dataplane/ip/egress.h"

#include "dataplane/base/ip.h"
#include "dataplane/base/stages.h"
#include "dataplane/ip/fib.h"
#include "dataplane/ip/gateways.h"
#include "dataplane/ip/screen.h"
#include "dataplane/link/output.h"
#include "dataplane/mesh/payload.h"
#include "dataplane/port/tap_io.h"
#include "dataplane/subscriber/hosts.h"
#include "dataplane/subscriber/plans.h"

#define NO_PORT PORTS_MAX

/* A mark made in the mesh goes inward, as RFC 6040 has it. */
static enum drop copy_mark(void *ip, bool v4)
{
	if ((ip_traffic_class(ip, v4) & ECN_MASK) == ECN_NOT_ECT)
		return DROP_bad_ecn;
	ip_mark_congested(ip, v4);
	return DROP_NONE;
}

static __rte_always_inline bool may_bypass_kernel(const struct fast_path *path, const void *ip,
						  unsigned int length, bool v4)
{
	if (unlikely(path->restricted & IFACE_BIT(IFACE_MESH)) ||
	    unlikely(fib_source_may_be_martian(ip, v4)))
		return screen_admits(ip, v4, IFACE_MESH);
	return header_is_plain(ip, RTE_PTR_ADD(ip, length), v4);
}

/* Pops the header. Returns the port to send the packet on, or NO_PORT after disposing of it. */
static __rte_always_inline unsigned int pop(struct worker *worker, const struct fast_path *path,
					    struct rte_mbuf *m, unsigned int header_size, bool v4)
{
	struct wire_header *header = packet_network(m);
	void *ip = (char *)header + header_size;
	struct ethernet *ethernet = (struct ethernet *)ip - 1;
	unsigned int length = ip_length(ip, v4, be16toh(header->payload_length_be));
	enum drop fault = length == 0 ? DROP_bad_ip : DROP_NONE;
	struct edge_host *host;
	union host_address address;
	uint32_t next_hop;

	if (unlikely((header->traffic_class & ECN_MASK) == ECN_CE) && fault == DROP_NONE)
		fault = copy_mark(ip, v4);
	if (unlikely(fault != DROP_NONE)) {
		worker_drop(worker, m, fault);
		return NO_PORT;
	}
	gateways_note_arrival(worker, be16toh(header->source_be), ip, v4, length);
	m->data_off += header_size;
	packet_set_length(m, sizeof(*ethernet) + length);

	next_hop = fib_lookup(ip, v4);
	host = &fib.hosts[FIB_SLOT(next_hop)];
	address.word = LOAD(host->address.word);
	if (unlikely(FIB_KIND(next_hop) != FIB_HOST || !address.resolved || ip_ttl(ip, v4) <= 1 ||
		     length > path->mtu[FIB_PORT(next_hop)] ||
		     !may_bypass_kernel(path, ip, length, v4))) {
		tap_write(worker, tap_host(), m);
		return NO_PORT;
	}
	if (unlikely(!LOAD(host->used)))
		STORE(host->used, true);
	ip_decrement_ttl(ip, v4);
	memcpy(ethernet, &address, sizeof(address));
	ethernet->source = ports[FIB_PORT(next_hop)].mac;
	ethernet->type_be = ip_ethertype_be(v4);
	return FIB_PORT(next_hop);
}

static void send_to_hosts(struct worker *worker, unsigned int port, struct rte_mbuf **frames,
			  unsigned int count, unsigned int bytes)
{
	struct batch *out = batch_reserve(worker, output_of(worker), port, count);

	if (count == 0)
		return;
	memcpy(&out->frames[out->count], frames, count * sizeof(struct rte_mbuf *));
	batch_commit(output_of(worker), out, 0, count, bytes);
}

static __rte_always_inline void deliver(struct worker *worker, struct rte_mbuf **frames,
					unsigned int count, bool v4)
{
	const struct wire_header *first = packet_network(frames[0]);
	const unsigned int header_size = WIRE_HEADER_SIZE(first->hop_count);
	const struct fast_path *path = LOAD_ACQUIRE(fast_paths[v4]);
	unsigned int port = 0, ready = 0, bytes = 0;

	for (unsigned int i = 0; i < count; i++) {
		struct rte_mbuf *m = frames[i];
		const unsigned int out = pop(worker, path, m, header_size, v4);

		if (unlikely(out == NO_PORT))
			continue;
		if (unlikely(out != port)) {
			send_to_hosts(worker, port, frames, ready, bytes);
			port = out;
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

/* Its length is 0 if it is malformed. */
static struct plan_packet packet_in(struct rte_mbuf *m)
{
	struct wire_header *header = packet_network(m);

	return (struct plan_packet){m, wire_payload(header),
				    ip_length(wire_payload(header),
					      header->payload_type == PAYLOAD_IPV4,
					      be16toh(header->payload_length_be)),
				    packet_flow_hash(m)};
}

static void sample(const struct worker *worker, struct plan_packet packet, bool v4)
{
	if (packet.length == 0)
		hosts_pass_over(worker, LEAVING);
	else
		hosts_sample(worker, LEAVING, packet.ip, packet.length,
			     mesh_prefix_is_uplink(ip_destination(packet.ip, v4), v4));
}

/* Returns how many are left. */
static unsigned int keep_to_plans(struct worker *worker, struct rte_mbuf **frames,
				  unsigned int count)
{
	unsigned int kept = 0;

	for (unsigned int i = 0; i < count; i++) {
		const struct plan_packet packet = packet_in(frames[i]);

		if (packet.length == 0 || plans_admit(worker, DOWN, packet))
			frames[kept++] = frames[i];
	}
	return kept;
}

static void deliver_alike(struct worker *worker, struct rte_mbuf **frames, unsigned int count)
{
	const struct wire_header *first = packet_network(frames[0]);

	(first->payload_type == PAYLOAD_IPV4 ? deliver_v4 : deliver_v6)(worker, frames, count);
}

static void take(struct worker *worker, struct rte_mbuf **frames, unsigned int count)
{
	const struct wire_header *first = packet_network(frames[0]);
	const int picked = hosts_pick(worker, LEAVING, count);

	if (picked >= 0)
		sample(worker, packet_in(frames[picked]), first->payload_type == PAYLOAD_IPV4);
	if (unlikely(subscribers_exist()))
		count = keep_to_plans(worker, frames, count);
	if (count > 0)
		deliver_alike(worker, frames, count);
}

int64_t egress_resume(struct worker *worker, int64_t deadline_us)
{
	struct rte_mbuf *ready[SHORT_BURST];

	while (unlikely(plans_deadline(worker, DOWN) <= worker->now_us))
		for (unsigned int i = 0, count = plans_take_ready(worker, DOWN, ready); i < count;
		     i++)
			IN_STAGE(worker, deliver, deliver_alike(worker, &ready[i], 1));
	return MIN(deadline_us, plans_deadline(worker, DOWN));
}

void egress_init(void)
{
	payload_register(PAYLOAD_IPV4, take);
	payload_register(PAYLOAD_IPV6, take);
}

#include "dataplane/link/repair_output.h"

#include "common/link/repair.h"
#include "dataplane/base/rcu.h"

static struct repair_sender *senders[NEIGHBORS_MAX + 1];
static struct repair_totals totals[NEIGHBORS_MAX + 1];
static unsigned int port_senders[PORTS_MAX], sender_count;

bool repair_output_is_on(const struct port *port)
{
	return LOAD(port_senders[port->index]) > 0;
}

void repair_output_number(const struct worker *worker, struct rte_mbuf *m)
{
	struct repair_sender *sender = LOAD_ACQUIRE(senders[packet_link(m)]);

	if (sender != NULL)
		repair_number(sender, packet_network(m), m->data_len - sizeof(struct ethernet),
			      worker->now_us);
}

static struct rte_mbuf *frame_to(struct worker *worker, const struct link *to, size_t length)
{
	struct rte_mbuf *m = rte_pktmbuf_alloc(packet_pool);

	if (m == NULL) {
		COUNT(worker->drops[DROP_no_buffer], 1);
		return NULL;
	}
	*packet_ethernet(m) = to->ethernet;
	packet_set_length(m, sizeof(struct ethernet) + length);
	packet_tag(m, CLASS_ECHO, to->index);
	return m;
}

struct rte_mbuf *repair_frame(struct worker *worker, const struct link *to,
			      const struct wire_repair *message, size_t length)
{
	size_t size = MAX(WIRE_HEADER_SIZE(1) + length, FRAME_MIN - sizeof(struct ethernet));
	struct rte_mbuf *m = frame_to(worker, to, size);
	struct wire_header *header;

	if (m == NULL)
		return NULL;
	header = memset(packet_network(m), 0, size);
	wire_build(header, PAYLOAD_REPAIR, be16toh(worker->self_be),
		   &(struct route){1, {hop_from_wire(to->hop)}});
	header->payload_length_be = htobe16(length);
	memcpy(wire_payload(header), message, length);
	return m;
}

static struct rte_mbuf *next_on_link(struct worker *worker, const struct link *link,
				     struct repair_sender *sender, bool is_idle)
{
	const struct repair_copy *copy = repair_resend(sender);
	uint8_t tail[REPAIR_MESSAGE_MAX];
	struct rte_mbuf *m;

	if (copy == NULL) {
		size_t length =
			is_idle ? repair_write_tail(sender, (void *)tail, worker->now_us) : 0;

		return length > 0 ? repair_frame(worker, link, (void *)tail, length) : NULL;
	}
	m = frame_to(worker, link, copy->length);
	if (m == NULL)
		return NULL;
	memcpy(packet_network(m), copy->bytes, copy->length);
	COUNT(totals[link->index].frames, 1);
	COUNT(totals[link->index].bytes, m->data_len);
	return m;
}

struct rte_mbuf *repair_output_next(struct worker *worker, const struct port *port, bool is_idle)
{
	for (const struct link *link = NULL; (link = link_next_on_port(port, link)) != NULL;) {
		struct repair_sender *sender = LOAD_ACQUIRE(senders[link->index]);
		struct rte_mbuf *m =
			sender != NULL ? next_on_link(worker, link, sender, is_idle) : NULL;

		if (m != NULL)
			return m;
	}
	return NULL;
}

int64_t repair_output_deadline(const struct port *port)
{
	int64_t deadline_us = NEVER;

	for (const struct link *link = NULL; (link = link_next_on_port(port, link)) != NULL;) {
		const struct repair_sender *sender = LOAD_ACQUIRE(senders[link->index]);

		if (sender != NULL)
			deadline_us = MIN(deadline_us, repair_sender_deadline(sender));
	}
	return deadline_us;
}

void repair_output_take_request(const struct worker *worker, uint16_t link,
				const struct wire_repair *request, size_t length)
{
	struct repair_sender *sender = LOAD_ACQUIRE(senders[link]);

	if (sender != NULL)
		repair_take_request(sender, request, length, worker->now_us);
}

bool repair_output_switch(const struct link *link, bool on)
{
	struct repair_sender *before = senders[link->index];

	if (on == (before != NULL))
		return true;
	if (on && sender_count == REPAIRED_LINKS_MAX)
		return false;
	sender_count += on ? 1 : -1;
	STORE(port_senders[link->port], port_senders[link->port] + (on ? 1 : -1));
	STORE_RELEASE(senders[link->index], on ? xcalloc(1, sizeof(*before)) : NULL);
	rcu_retire(before);
	return true;
}

struct repair_totals repair_output_totals(uint16_t link)
{
	return (struct repair_totals){LOAD(totals[link].frames), LOAD(totals[link].bytes)};
}

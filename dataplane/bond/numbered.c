#include "dataplane/bond/numbered.h"

void numbered_flush(struct worker *worker, struct numbered_batch *batch)
{
	const struct pathset *set = batch->set;

	if (batch->count == 0)
		return;
	protected_push(worker, set->table.ends[batch->slot], &set->paths[batch->slot],
		       &set->workers[worker->index].usage->paths[batch->slot], PAYLOAD_BONDED,
		       batch->frames, batch->infos, sizeof(batch->infos[0]),
		       UINT64_MAX >> (64 - batch->count), batch->too_long);
	numbered_begin(batch, set, batch->slot);
}

void numbered_add(struct worker *worker, struct numbered_batch *batch, struct rte_mbuf *m,
		  const struct wire_bond *header, const struct payload_info *label)
{
	const struct path *path = &batch->set->paths[batch->slot];
	const unsigned int length = m->data_len - sizeof(struct ethernet) + sizeof(*header);

	if (unlikely(path->link == 0)) {
		worker_drop(worker, m, DROP_no_next_hop);
		return;
	}
	/* The far end would take a missing number for a loss. */
	m->ol_flags &= ~PACKET_ACK;
	batch->too_long |= length > path->length_max;
	packet_make_room(m, path->header_size + sizeof(*header));
	m->data_off -= sizeof(*header);
	packet_set_length(m, sizeof(struct ethernet) + length);
	*(struct wire_bond *)packet_network(m) = *header;
	batch->frames[batch->count] = m;
	batch->infos[batch->count++] = (struct payload_info){.traffic_class = label->traffic_class,
							     .host = label->host,
							     .flow_hash = label->flow_hash,
							     .length = length,
							     .start = packet_network(m)};
	if (batch->count == SHORT_BURST)
		numbered_flush(worker, batch);
}

struct rte_mbuf *numbered_copy(struct worker *worker, const struct rte_mbuf *m)
{
	struct rte_mbuf *copy = rte_pktmbuf_alloc(packet_pool);

	if (unlikely(copy == NULL)) {
		COUNT(worker->drops[DROP_no_buffer], 1);
		return NULL;
	}
	memcpy(packet_ethernet(copy), packet_ethernet(m), m->data_len);
	packet_set_length(copy, m->data_len);
	return copy;
}

void numbered_add_copy(struct worker *worker, struct numbered_batch *batch,
		       const struct rte_mbuf *m, const struct wire_bond *header,
		       const struct payload_info *label)
{
	struct rte_mbuf *copy = numbered_copy(worker, m);

	if (likely(copy != NULL))
		numbered_add(worker, batch, copy, header, label);
}

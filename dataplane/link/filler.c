#include "dataplane/link/filler.h"

#include "dataplane/link/output.h"
#include "dataplane/link/shaper.h"

/* The queue is kept at twice this. */
#define TOP_UP_US 500

static unsigned int links_filled;

static void write_frame(const struct worker *worker, const struct link *link, struct rte_mbuf *m,
			size_t bytes)
{
	struct wire_header *header = packet_network(m);

	*packet_ethernet(m) = link->ethernet;
	memset(header, 0, bytes - sizeof(struct ethernet));
	header->version = WIRE_VERSION;
	header->payload_type = PAYLOAD_FILLER;
	header->hop_count = 1;
	header->source_be = worker->self_be;
	header->payload_length_be = htobe16(bytes - sizeof(struct ethernet) - WIRE_HEADER_SIZE(1));
	header->hops[0] = link->hop;
	packet_set_length(m, bytes);
	packet_tag(m, CLASS_DATA, link->index);
}

/* Returns whether the link may want more at once. */
static bool top_up(struct worker *worker, const struct link *link)
{
	const size_t bytes = MIN(LOAD(link->frame_max), HOST_MTU_DEFAULT + sizeof(struct ethernet));
	const float wanted = MIN(2 * TOP_UP_US / shaper_airtime_us(link, bytes) + 2, BURST);
	const int count = (int)wanted - (int)shaper_packets_before(link);
	struct rte_mbuf *frames[BURST];

	if (count <= 0 || !link_works(link) || !shaper_is_on(&ports[link->port]) ||
	    rte_pktmbuf_alloc_bulk(packet_pool, frames, count) != 0)
		return false;
	for (int i = 0; i < count; i++)
		write_frame(worker, link, frames[i], bytes);
	COUNT(link_worker(worker, link->index)->filler_bytes, count * bytes);
	COUNT(link_worker(worker, link->index)->offered_bytes, count * bytes);
	shaper_enqueue(worker, &ports[link->port], frames, count);
	return count == BURST;
}

int64_t filler_run(struct worker *worker, int64_t deadline_us)
{
	const struct link *link;

	if (likely(LOAD(links_filled) == 0))
		return deadline_us;
	for (unsigned int i = worker->index; i < port_count; i += worker_count)
		PORT_LINKS_FOREACH(link, &ports[i])
			if (LOAD(link->filled) && top_up(worker, link))
				deadline_us = worker->now_us;
	return MIN(deadline_us, worker->now_us + TOP_UP_US);
}

void filler_switch(struct link *link, bool on)
{
	if (on == link->filled)
		return;
	STORE(link->filled, on);
	STORE(links_filled, on ? links_filled + 1 : links_filled - 1);
	worker_wake(&workers[output_owner(&ports[link->port])]);
}

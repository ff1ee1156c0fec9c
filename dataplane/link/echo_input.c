#include "dataplane/link/echo_input.h"

#include "common/base/service.h"
#include "common/link/echo.h"
#include "dataplane/base/events.h"
#include "dataplane/link/echo_tag.h"
#include "dataplane/link/output.h"

/* Sends the neighbour's echo back on the link that it came by, with what we have received. */
static void reflect(struct worker *worker, struct link *from, struct rte_mbuf *m, int64_t read_us,
		    const struct echo_key *key)
{
	const struct wire_echo *echo = wire_payload(packet_network(m));
	const bool leaving =
		LOAD(ports[from->port].leaving) || LOAD(from->backup) || LOAD(from->drained);
	/* Only a neighbour that has proved itself may have the link loaded. */
	const uint8_t requests = echo->requests & (key != NULL ? UINT8_MAX : ~ECHO_ASKS_FILLER);
	const uint8_t flags = ECHO_TAKES_MARKS | (requests & ECHO_ASKS_FILLER ? ECHO_FILLING : 0) |
			      (leaving ? ECHO_LEAVING : 0) |
			      (LOAD(from->repair_receiver) != NULL ? ECHO_REPAIRING : 0) |
			      LOAD(from->slower_echoes) << ECHO_SLOWER_SHIFT;
	const uint64_t bytes = LINK_TOTAL(from, rx_data_bytes) + LINK_TOTAL(from, rx_other_bytes);

	STORE(from->peer_requests, requests);
	STORE(from->peer_deaf_ms, echo_turn_round(packet_network(m), read_us, bytes, flags));
	if (key != NULL)
		echo_tag_answer(key, packet_network(m));
	*packet_ethernet(m) = from->ethernet;
	packet_tag(m, CLASS_ECHO, from->index);
	output_frame(worker, from->port, m);
}

void echo_input(struct worker *worker, struct link *from, struct rte_mbuf *m)
{
	struct link_worker *own = link_worker(worker, from->index);
	struct echo_key *newest = LOAD_ACQUIRE(from->echo_key);
	struct wire_header *header = packet_network(m);
	/* After a stall, `worker->now_us` is from before the echo was sent. */
	const int64_t read_us = clock_now_us();
	const struct echo_key *key = NULL;
	enum drop fault = DROP_NONE;

	if (be16toh(header->payload_length_be) < sizeof(struct wire_echo))
		fault = DROP_truncated;
	else if (newest != NULL)
		fault = echo_check(newest, header, worker->now_us, &key);
	/* A false echo must not use up the budget of the true ones, nor count as received. */
	if (fault != DROP_NONE) {
		worker_drop(worker, m, fault);
		return;
	}
	COUNT(own->authentic_echoes, key != NULL);
	COUNT(own->rx_other_bytes, m->data_len + port_overhead(&ports[from->port]));
	if (!link_allows(worker, from->index, BUDGET_ECHOES))
		worker_drop(worker, m, DROP_control_rate);
	else if (header->hop_pointer == 1)
		events_post(worker, (struct event){.kind = EVENT_ECHO,
						   .link = from->index,
						   .time_us = read_us,
						   .m = m});
	else if (((const struct wire_echo *)wire_payload(header))->requests & ECHO_PADDING)
		rte_pktmbuf_free(m);
	else if (m->data_len > LOAD(ports[from->port].mtu) + sizeof(struct ethernet))
		worker_drop(worker, m, DROP_too_big);
	else
		reflect(worker, from, m, read_us, key);
}

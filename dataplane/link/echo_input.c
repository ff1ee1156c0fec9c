#include "dataplane/link/echo_input.h"

#include "common/base/service.h"
#include "common/link/echo.h"
#include "dataplane/base/events.h"
#include "dataplane/link/link_keys.h"
#include "dataplane/link/output.h"
#include "dataplane/link/repair_input.h"
#include "dataplane/link/traffic.h"

/* Frames, for each neighbour. */
static const struct rate_limit echo_limit = {.per_second = 4000, .burst = 256};

static struct {
	struct budget budgets[NEIGHBORS_MAX + 1];
	uint64_t peer_deaf_ms[NEIGHBORS_MAX + 1];
	uint64_t peer_asks_repair[NEIGHBORS_MAX + 1];
} __rte_cache_aligned per_worker[WORKERS_MAX];

/* Sends the neighbour's echo back on the link that it came by, with what we have received. */
static void echo_reflect(struct worker *worker, const struct port *port, const struct link *from,
			 struct rte_mbuf *m, int64_t read_us, const struct echo_key *key)
{
	const struct link_traffic traffic = traffic_total(from->index);
	const struct wire_echo *echo = wire_payload(packet_network(m));
	uint8_t flags = (LOAD(port->leaving) || LOAD(from->backup) ? ECHO_LEAVING : 0) |
			(repair_input_is_ready(from->index) ? ECHO_REPAIRING : 0);
	uint16_t deaf_ms = echo_turn_round(packet_network(m), read_us,
					   traffic.rx_data_bytes + traffic.rx_other_bytes, flags);

	STORE(per_worker[worker->index].peer_asks_repair[from->index],
	      echo->requests & ECHO_ASKS_REPAIR);
	STORE(per_worker[worker->index].peer_deaf_ms[from->index], deaf_ms);
	if (key != NULL)
		echo_tag_answer(key, packet_network(m));
	link_address(from, packet_ethernet(m));
	packet_tag(m, CLASS_ECHO, from->index);
	output_frame(worker, port->index, m);
}

void echo_input(struct worker *worker, const struct port *port, const struct link *from,
		struct rte_mbuf *m)
{
	struct wire_header *header = packet_network(m);
	/* After a stall, `worker->now_us` is from before the echo was sent. */
	const int64_t read_us = clock_now_us();
	const struct echo_key *key = NULL;
	enum drop fault = be16toh(header->payload_length_be) < sizeof(struct wire_echo)
				  ? DROP_truncated
				  : link_keys_check(worker, from->index, header, &key);

	/* A false echo must not use up the budget of the true ones, nor count as received. */
	if (fault != DROP_NONE) {
		worker_drop(worker, m, fault);
		return;
	}
	COUNT(traffic_of(worker, from->index)->rx_other_bytes, m->data_len + port_overhead(port));
	if (!budget_take(&per_worker[worker->index].budgets[from->index], worker->now_us, 1,
			 echo_limit))
		worker_drop(worker, m, DROP_control_rate);
	else if (header->hop_pointer == 1)
		events_post(worker, (struct event){.kind = EVENT_ECHO,
						   .link = from->index,
						   .time_us = read_us,
						   .m = m});
	else if (m->data_len > LOAD(from->frame_max))
		worker_drop(worker, m, DROP_too_big);
	else
		echo_reflect(worker, port, from, m, read_us, key);
}

int64_t echo_peer_deaf_us(uint16_t link)
{
	/* Echoes all have one flow hash, so one worker hears them and the others hold 0. */
	return MSEC * (int64_t)WORKERS_SUM(per_worker, peer_deaf_ms[link]);
}

bool echo_peer_asks_repair(uint16_t link)
{
	return WORKERS_SUM(per_worker, peer_asks_repair[link]) > 0;
}

#include "dataplane/tunnel/input.h"

#include "common/wire/outer_class.h"
#include "dataplane/base/events.h"

#include <sys/eventfd.h>

/* So that a flood of strangers' datagrams does not keep the worker from its other ports. */
#define DATAGRAMS_IN_A_ROW 256

static struct rte_mbuf *new_buffer(struct worker *worker, size_t length)
{
	struct rte_mbuf *m = length <= packet_frame_max ? rte_pktmbuf_alloc(packet_pool) : NULL;

	if (m != NULL)
		packet_set_length(m, length);
	else
		COUNT(worker->drops[length <= packet_frame_max ? DROP_no_buffer : DROP_too_big], 1);
	return m;
}

static void post(struct worker *worker, uint8_t port, const struct tunnel_event *event)
{
	struct rte_mbuf *m = new_buffer(worker, sizeof(*event));

	if (m == NULL)
		return;
	*rte_pktmbuf_mtod(m, struct tunnel_event *) = *event;
	events_post(worker, (struct event){.kind = EVENT_TUNNEL, .port = port, .m = m});
}

/* The frame in a datagram, or NULL. */
static struct rte_mbuf *take(struct worker *worker, struct tunnel_input *input, uint8_t *datagram,
			     size_t size, const struct run *run)
{
	const struct tunnel_path *from = &run->path;
	struct classified result;
	struct rte_mbuf *m;
	enum drop fault;

	if (unlikely(from->ifindex == LOAD(input->mesh_ifindex))) {
		COUNT(worker->drops[DROP_tunnel_loop], 1);
		return NULL;
	}
	fault = classify_datagram(input->classifier, datagram, size, from, worker->now_us, &result);
	if (unlikely(fault != DROP_NONE))
		COUNT(worker->drops[fault], 1);
	if (unlikely(result.has_event))
		post(worker, input->port, &result.event);
	if (unlikely(result.sender == NULL))
		return NULL;
	m = new_buffer(worker, sizeof(struct ethernet) + size - TUNNEL_OVERHEAD);
	if (unlikely(m == NULL))
		return NULL;
	*packet_ethernet(m) = (struct ethernet){
		datagram[0] == TUNNEL_BROADCAST ? MAC_BROADCAST : input->classifier->peers->mac,
		*result.sender, htobe16(WIRE_ETHERTYPE)};
	m->ol_flags = datagram[0] == TUNNEL_SEALED ? PACKET_ENCRYPTED : 0;
	memcpy(packet_network(m), datagram + sizeof(struct wire_tunnel), size - TUNNEL_OVERHEAD);
	if (likely(outer_class_take(packet_network(m), run->traffic_class)))
		return m;
	worker_drop(worker, m, DROP_bad_ecn);
	return NULL;
}

static unsigned int read_socket(struct tunnel_input *input)
{
	for (size_t i = 0; i < SOCKET_BATCH; i++)
		input->runs[i].data = input->room[i];
	return udp_socket_receive(input->socket, input->runs);
}

unsigned int tunnel_input_receive(struct worker *worker, struct tunnel_input *input,
				  struct rte_mbuf **burst)
{
	unsigned int count = 0;
	bool drained = false;

	for (unsigned int read = 0; read < DATAGRAMS_IN_A_ROW && count < SHORT_BURST; read++) {
		const struct run *run;
		size_t size;

		if (input->next_run == input->run_count) {
			input->next_run = 0;
			input->run_count = drained ? 0 : read_socket(input);
			drained = input->run_count < SOCKET_BATCH;
			if (input->run_count == 0)
				return count;
		}
		run = &input->runs[input->next_run];
		size = MIN(run->datagram_size, run->size - input->offset);
		burst[count] = take(worker, input, run->data + input->offset, size, run);
		count += burst[count] != NULL;
		input->offset += size;
		if (input->offset == run->size) {
			input->offset = 0;
			input->next_run++;
		}
	}
	/* More is waiting, and a worker that was given nothing would go to sleep. */
	if (count == 0)
		eventfd_write(worker->wake_fd, 1);
	return count;
}

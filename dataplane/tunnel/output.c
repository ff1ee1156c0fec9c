#include "dataplane/tunnel/output.h"

#include "common/wire/outer_class.h"

#include <errno.h>

#define SINGLY_FOR_US (10 * SEC)

/* Not CS6, since a carrier may drop a customer's packets that claim to be network control. */
#define TUNNEL_URGENT_DSCP DSCP_AF41

static unsigned int datagrams_in(const struct run *run)
{
	return howmany(run->size, run->datagram_size);
}

static void count_run(struct worker *worker, struct tunnel_output *output, struct tunnel_peer *peer,
		      const struct run *run, int error)
{
	const unsigned int count = datagrams_in(run);

	/* Even those that fail, so that a dial notices that they go unanswered. */
	COUNT_SHARED(peer->tx_datagrams, count);
	if (likely(error == 0)) {
		COUNT_SHARED(peer->tx_bytes, run->size + count * path_packet_size(&run->path, 0));
	} else if (error == EAGAIN || error == ENOBUFS) {
		COUNT(worker->drops[DROP_tx_full], count);
	} else if (error == EMSGSIZE) {
		COUNT(worker->drops[DROP_too_big], count);
	} else {
		send_errors_add(output->errors, count, error);
	}
}

/* The kernel cuts no run up for IPsec, nor before Linux 6.11 for PPP or a modem. */
static void send_singly(struct worker *worker, struct tunnel_output *output,
			struct tunnel_peer *peer, const struct run *run)
{
	for (size_t at = 0; at < run->size; at += run->datagram_size) {
		const size_t size = MIN(run->datagram_size, run->size - at);
		const struct run one = {run->path, run->data + at, size, size, run->traffic_class};
		const int sent = udp_socket_send(output->socket, &one, 1);

		count_run(worker, output, peer, &one, MAX(-sent, 0));
	}
}

static void flush(struct worker *worker, struct tunnel_output *output)
{
	for (unsigned int done = 0; done < output->run_count;) {
		const struct run *run = &output->runs[done];
		const int sent = udp_socket_send(output->socket, run, output->run_count - done);

		if (sent == -EIO)
			output->singly_until_us = worker->now_us + SINGLY_FOR_US;
		if (sent < 0 && sent != -EAGAIN && datagrams_in(run) > 1)
			send_singly(worker, output, output->receivers[done], run);
		else if (sent < 0)
			count_run(worker, output, output->receivers[done], run, -sent);
		for (int i = 0; i < sent; i++)
			count_run(worker, output, output->receivers[done + i], run + i, 0);
		done += MAX(sent, 1);
	}
	output->run_count = 0;
	output->used = 0;
}

static bool may_extend(const struct worker *worker, const struct tunnel_output *output,
		       const struct tunnel_peer *peer, size_t size, uint8_t traffic_class)
{
	const struct run *last;

	if (output->run_count == 0 || output->receivers[output->run_count - 1] != peer ||
	    worker->now_us < output->singly_until_us)
		return false;
	last = &output->runs[output->run_count - 1];
	return traffic_class == last->traffic_class && size <= last->datagram_size &&
	       last->size % last->datagram_size == 0 &&
	       last->size + size <= MIN(RUN_BYTES_MAX, RUN_DATAGRAMS_MAX * last->datagram_size);
}

/* Whether all that lies beyond the head is encrypted already. */
static bool has_secret_tail(const struct rte_mbuf *m)
{
	const struct wire_header *header = packet_network(m);

	return (m->ol_flags & PACKET_ENCRYPTED) && header->payload_type == PAYLOAD_SEALED &&
	       WIRE_HEADER_SIZE(header->hop_count) + sizeof(struct wire_seal) <= TUNNEL_SEALED_HEAD;
}

static void add(struct worker *worker, struct tunnel_output *output, struct tunnel_peer *peer,
		enum tunnel_kind kind, const struct rte_mbuf *m, uint8_t traffic_class)
{
	const size_t text_size = m->data_len - sizeof(struct ethernet);
	const size_t size = text_size + TUNNEL_OVERHEAD;
	const bool is_data = packet_class(m) == CLASS_DATA;
	struct tunnel_session *session = LOAD_ACQUIRE(peer->session);
	uint8_t *datagram;

	if (kind == TUNNEL_FRAME && session->takes_sealed && has_secret_tail(m))
		kind = TUNNEL_SEALED;
	if (output->run_count == SOCKET_BATCH || output->used + size > sizeof(output->room))
		flush(worker, output);
	datagram = output->room + output->used;
	if (!tunnel_session_encrypt(session, kind, packet_network(m), text_size, datagram)) {
		COUNT(worker->drops[DROP_tunnel_closed], 1);
		return;
	}
	/* A run that is too large is lost whole, and an MTU probe must not take an echo with it. */
	if (!is_data || !output->ends_in_data ||
	    !may_extend(worker, output, peer, size, traffic_class)) {
		output->receivers[output->run_count] = peer;
		output->runs[output->run_count++] =
			(struct run){*LOAD_ACQUIRE(peer->path), datagram, 0, size, traffic_class};
	}
	output->runs[output->run_count - 1].size += size;
	output->used += size;
	output->ends_in_data = is_data;
}

static void add_frame(struct worker *worker, struct tunnel_output *output, const struct rte_mbuf *m,
		      uint8_t traffic_class)
{
	const struct mac *to = &packet_ethernet(m)->destination;
	struct tunnel_peer *peer;

	if (unlikely(mac_is_group(to))) {
		PEERS_FOREACH(peer, output->peers)
			add(worker, output, peer, TUNNEL_BROADCAST, m, traffic_class);
		return;
	}
	peer = tunnel_peers_find(output->peers, to);
	if (likely(peer != NULL))
		add(worker, output, peer, TUNNEL_FRAME, m, traffic_class);
	else
		COUNT(worker->drops[DROP_tunnel_closed], 1);
}

/* Two frames keep their order if they have a bit in common. */
static uint64_t order_bits(const struct rte_mbuf *m)
{
	const struct wire_header *header = packet_network(m);

	if (packet_class(m) != CLASS_DATA || header->link_number_be != 0)
		return UINT64_MAX;
	return UINT64_C(1) << packet_flow_hash(m) % 64;
}

/*
 * A run has one class, and flows that take turns would leave each frame a run of its own. So this
 * adds the frames of the first one's class, and moves the rest to the front. Returns their number.
 */
static unsigned int add_class(struct worker *worker, struct tunnel_output *output,
			      struct rte_mbuf **frames, unsigned int count, bool with_ecn)
{
	const uint8_t first = outer_class(packet_network(frames[0]), TUNNEL_URGENT_DSCP, with_ecn);
	uint64_t passed_over = 0;
	unsigned int left = 0;

	for (unsigned int i = 0; i < count; i++) {
		struct rte_mbuf *m = frames[i];

		if (likely(left == 0 || !(order_bits(m) & passed_over)) &&
		    outer_class(packet_network(m), TUNNEL_URGENT_DSCP, with_ecn) == first) {
			add_frame(worker, output, m, first);
			continue;
		}
		passed_over |= order_bits(m);
		frames[i] = frames[left];
		frames[left++] = m;
	}
	return left;
}

void tunnel_output_transmit(struct worker *worker, struct tunnel_output *output,
			    struct rte_mbuf **burst, unsigned int count, bool with_ecn)
{
	for (unsigned int left = count; left > 0;)
		left = add_class(worker, output, burst, left, with_ecn);
	flush(worker, output);
	rte_pktmbuf_free_bulk(burst, count);
}

#include "dataplane/tunnel/classify.h"

#include "common/base/counter.h"

/* For each port. */
static const struct rate_limit signal_limit = {.per_second = 4000, .burst = 1024};

static enum drop take_handshake(struct classifier *classifier, const uint8_t *datagram, size_t size,
				const struct tunnel_path *from, int64_t now_us,
				struct classified *result)
{
	const struct tunnel_handshake *handshake = (const void *)datagram;
	bool replayed;

	if (size != sizeof(*handshake) ||
	    (datagram[0] == TUNNEL_INITIATION && !classifier->listens) ||
	    handshake_find_key(LOAD_ACQUIRE(classifier->peers->keys), handshake) == NULL)
		return DROP_tunnel_stranger;
	result->event = (struct tunnel_event){datagram[0], {*from}, *handshake};
	pthread_mutex_lock(&classifier->lock);
	replayed = exchange_is_replay(&classifier->guard, handshake->tag);
	/* Each takes some 0.3 ms of the slow thread. */
	result->has_event = !replayed && exchange_is_affordable(&classifier->guard, now_us, 128);
	pthread_mutex_unlock(&classifier->lock);
	if (replayed)
		return DROP_tunnel_replayed;
	return result->has_event ? DROP_NONE : DROP_control_rate;
}

/* Until the slow thread has followed a move, every datagram shows it. */
static bool has_moved(struct tunnel_peer *peer, const struct tunnel_path *from, int64_t now_us)
{
	if (path_has_same_ends(LOAD_ACQUIRE(peer->path), from) ||
	    now_us - LOAD(peer->move_told_us) < TUNNEL_TICK_US)
		return false;
	STORE(peer->move_told_us, now_us);
	return true;
}

static enum drop take_encrypted(struct classifier *classifier, uint8_t *datagram, size_t size,
				const struct tunnel_path *from, int64_t now_us,
				struct classified *result)
{
	const struct wire_tunnel *header = (const void *)datagram;
	struct tunnel_session *session =
		tunnel_peers_session(classifier->peers, tunnel_label_session(header->label_be));
	const bool is_signal = datagram[0] == TUNNEL_SIGNAL;
	struct tunnel_peer *peer;
	bool newest = false;
	enum drop fault = session != NULL ? tunnel_session_decrypt(session, datagram, size, &newest)
					  : DROP_tunnel_stranger;

	if (fault != DROP_NONE)
		return fault;
	if (!is_signal)
		result->sender = &session->remote_mac;
	peer = LOAD_ACQUIRE(session->peer);
	if (peer != NULL) {
		COUNT_SHARED(peer->rx_bytes, path_packet_size(from, size));
		if (!is_signal && !(newest && has_moved(peer, from, now_us)))
			return DROP_NONE;
	}
	result->event = (struct tunnel_event){
		datagram[0],
		{*from, session->id, newest, is_signal ? datagram[sizeof(*header)] : SIGNAL_NONE}};
	pthread_mutex_lock(&classifier->lock);
	result->has_event = budget_take(&classifier->signals, now_us, 1, signal_limit);
	pthread_mutex_unlock(&classifier->lock);
	return result->has_event ? DROP_NONE : DROP_control_rate;
}

enum drop classify_datagram(struct classifier *classifier, uint8_t *datagram, size_t size,
			    const struct tunnel_path *from, int64_t now_us,
			    struct classified *result)
{
	result->sender = NULL;
	result->has_event = false;
	if (size <= TUNNEL_OVERHEAD || datagram[0] < TUNNEL_INITIATION ||
	    datagram[0] > TUNNEL_SEALED)
		return DROP_tunnel_stranger;
	if (datagram[0] <= TUNNEL_RESPONSE)
		return take_handshake(classifier, datagram, size, from, now_us, result);
	return take_encrypted(classifier, datagram, size, from, now_us, result);
}

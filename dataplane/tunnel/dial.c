#include "dataplane/tunnel/dial.h"

#include <arpa/inet.h>
#include <errno.h>

void dial_init(struct dial *dial, const struct dial_config *config, struct tunnel_peers *peers)
{
	struct in6_addr *address = &dial->found.addresses[0];
	struct in_addr v4;

	*dial = (struct dial){.config = config,
			      .peers = peers,
			      .unanswered_us = NEVER,
			      .pinged_us = NEVER,
			      .renewed_us = LONG_AGO};
	if (inet_pton(AF_INET, config->host, &v4) == 1)
		*address = address_from_v4(v4);
	else
		dial->has_name = inet_pton(AF_INET6, config->host, address) != 1;
	dial->found.count = !dial->has_name;
	dial_hurry(dial);
}

void dial_hurry(struct dial *dial)
{
	dial->began_us = NEVER;
	dial->attempted_us = dial->resolved_us = LONG_AGO;
}

static bool is_due(const struct dial *dial, int64_t last_us, int64_t now_us, int64_t least_us,
		   int64_t most_us)
{
	return now_us - last_us >= CLAMP((now_us - dial->began_us) / 8, least_us, most_us);
}

static void ping(struct dial *dial, struct tunnel_peer *peer, int64_t now_us)
{
	tunnel_peers_signal(dial->peers, peer, SIGNAL_PING, now_us);
	dial->sent_us = now_us;
	dial->pinged_us = MIN(dial->pinged_us, now_us);
}

static void keep_alive(struct dial *dial, struct tunnel_peer *peer, int64_t now_us)
{
	const uint64_t datagrams = LOAD(peer->tx_datagrams);
	bool suspect;

	if (datagrams != dial->datagrams_seen) {
		dial->sent_us = now_us;
		dial->unanswered_us = MIN(dial->unanswered_us, now_us);
	}
	dial->datagrams_seen = datagrams;
	if (peer->heard_us != dial->heard_us) {
		dial->heard_us = peer->heard_us;
		dial->unanswered_us = dial->pinged_us = NEVER;
		dial->datagrams_answered = datagrams;
	}
	/* One or two datagrams may need no answer. */
	suspect = now_us - dial->unanswered_us >= (datagrams - dial->datagrams_answered >= 3
							   ? TUNNEL_SILENCE_US
							   : TUNNEL_KEEPALIVE_US);
	if (now_us - dial->sent_us >= TUNNEL_KEEPALIVE_US || (suspect && dial->pinged_us == NEVER))
		ping(dial, peer, now_us);
}

/* The peer, unless it has stopped answering pings, or handshakes. */
static struct tunnel_peer *live_peer(const struct dial *dial, int64_t now_us)
{
	return now_us - MIN(dial->pinged_us, dial->began_us) < TUNNEL_PING_TIMEOUT_US
		       ? tunnel_peers_find(dial->peers, &dial->mac)
		       : NULL;
}

/* While the mesh's key is being changed, the peer may have either. */
static int initiate(struct dial *dial, struct tunnel_path path)
{
	struct tunnel_peers *peers = dial->peers;
	int error = peers->hooks.route(peers->hooks.context, &path) ? 0 : ENETUNREACH;

	for (unsigned int i = 0; i < peers->keys->count && error == 0; i++) {
		struct tunnel_handshake initiation;
		struct exchange exchange;

		if (!tunnel_peers_begin_exchange(peers, &exchange))
			return ENOBUFS;
		handshake_write_initiation(&exchange, &peers->keys->keys[i], &peers->instance,
					   &initiation);
		error = peers->hooks.send(peers->hooks.context, &path, &initiation,
					  sizeof(initiation));
		if (error == 0)
			attempts_add(&dial->attempts, &exchange);
		sodium_memzero(&exchange, sizeof(exchange));
	}
	return error;
}

/* An address that the box has no route to, as of a family that it lacks, takes up no turn. */
static int try_next_address(struct dial *dial)
{
	int error = EDESTADDRREQ;

	for (unsigned int i = 0; i < dial->found.count && error != 0; i++) {
		struct tunnel_path path = {dial->found.addresses[dial->turn++ % dial->found.count],
					   .port_be = htobe16(dial->config->port)};

		if (dial->fd != 0 && dial->keeps_port)
			initiate(dial, path);
		path.fd = dial->fd;
		error = initiate(dial, path);
	}
	return error;
}

static void change_port_if_due(struct dial *dial, int64_t now_us)
{
	if (dial->send_error != 0 || now_us - dial->began_us < TUNNEL_NEW_PORT_FIRST_US ||
	    now_us - dial->renewed_us < TUNNEL_NEW_PORT_US)
		return;
	dial->renewed_us = now_us;
	dial->fd = dial->peers->hooks.renew(dial->peers->hooks.context, dial);
}

static void stop_trying(struct dial *dial)
{
	if (dial->attempts.count > 0)
		sodium_memzero(&dial->attempts, sizeof(dial->attempts));
	dial->began_us = NEVER;
}

void dial_run(struct dial *dial, int64_t now_us)
{
	struct tunnel_peer *peer = tunnel_peers_find(dial->peers, &dial->mac);

	if (peer != NULL)
		keep_alive(dial, peer, now_us);
	if (dial->peers->keys->count == 0 ||
	    (peer != NULL && now_us - dial->pinged_us < TUNNEL_PING_TIMEOUT_US &&
	     !tunnel_session_needs_renewal(peer->session, now_us))) {
		stop_trying(dial);
		return;
	}
	dial->began_us = MIN(dial->began_us, now_us);
	/* An attempt that could not be sent cost no bytes, so it needs no backoff. */
	if (dial->send_error != 0 ? now_us - dial->attempted_us < SEC
				  : !is_due(dial, dial->attempted_us, now_us, TUNNEL_RETRY_FIRST_US,
					    TUNNEL_RETRY_LAST_US))
		return;
	dial->attempted_us = now_us;
	change_port_if_due(dial, now_us);
	peer = live_peer(dial, now_us);
	dial->send_error = peer != NULL ? initiate(dial, *peer->path) : try_next_address(dial);
}

void dial_take_response(struct dial *dial, const struct tunnel_handshake *response,
			const struct tunnel_path *from, int64_t now_us)
{
	const struct exchange *attempt =
		attempts_find(&dial->attempts, tunnel_label_session(response->label_be), 0);
	struct tunnel_peer *peer = NULL;
	struct exchange exchange;

	if (attempt == NULL)
		return;
	exchange = *attempt;
	if (handshake_read_response(&exchange, &dial->peers->instance, response))
		peer = tunnel_peers_connect(dial->peers, &exchange, from, now_us);
	sodium_memzero(&exchange, sizeof(exchange));
	if (peer == NULL)
		return;
	stop_trying(dial);
	dial->mac = peer->mac;
	dial->heard_us = peer->heard_us;
	dial->datagrams_answered = dial->datagrams_seen = LOAD(peer->tx_datagrams);
	dial->unanswered_us = dial->pinged_us = NEVER;
	/* The peer takes up the session only when we have used it. */
	ping(dial, peer, now_us);
}

bool dial_needs_lookup(const struct dial *dial, int64_t now_us)
{
	return dial->has_name && dial->began_us != NEVER && live_peer(dial, now_us) == NULL &&
	       is_due(dial, dial->resolved_us, now_us, TUNNEL_LOOKUP_FIRST_US,
		      TUNNEL_LOOKUP_LAST_US);
}

void dial_take_lookup(struct dial *dial, const struct lookup_result *result, int64_t now_us)
{
	dial->resolved_us = now_us;
	if (dial->found.count == 0 && result->count > 0)
		dial->attempted_us = LONG_AGO;
	if (dial->found.count == 0 || result->count > 0)
		dial->found = *result;
}

int dial_find_fault(const struct dial *dial, int64_t now_us, struct error *error)
{
	const struct dial_config *config = dial->config;

	if (now_us - dial->began_us < TUNNEL_FAULT_US)
		return 0;
	if (dial->found.count == 0)
		return error_set(error,
				 "cannot resolve %s (%s): check the name, and that a server in "
				 "/etc/resolv.conf can be reached without the mesh",
				 config->host,
				 dial->found.failure != NULL ? dial->found.failure
							     : "no answer yet");
	if (dial->send_error != 0)
		return error_set(error,
				 "cannot send to %s (%s): check that the uplink has an address and "
				 "a route, and that the firewall lets the tunnel out",
				 config->text, strerror(dial->send_error));
	return error_set(error,
			 "%s does not answer: check that it listens, with the same key and another "
			 "node id, and that firewalls let UDP port %u through",
			 config->text, config->port);
}

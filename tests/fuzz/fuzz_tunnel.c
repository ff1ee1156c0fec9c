/* A stranger's datagram changes nothing. A member's may say anything, and breaks nothing. */
#include "tests/fuzz/fuzz.h"
#include "tests/unit/base/tunnel_ends.h"

static void as_a_stranger(struct end *hub, const uint8_t *data, size_t size)
{
	uint8_t *datagram = memcpy(xcalloc(1, size), data, size);
	const struct tunnel_session *session = hub->peers.live;
	const struct tunnel_path elsewhere = {0};

	/* Anyone on the way can read the session's id. */
	((struct wire_tunnel *)datagram)->label_be = tunnel_label_be(data[0], session->id);
	assert(end_receive(hub, data, size, &elsewhere) == DROP_tunnel_stranger);
	assert(end_receive(hub, datagram, size, &elsewhere) == DROP_tunnel_stranger);
	assert(net.count == 0 && hub->frames == 0 && hub->peers.live == session);
	assert(session->peer->moves == 0);
	free(datagram);
}

static void as_a_member(struct end *hub, struct end *spoke, const uint8_t *data, size_t size)
{
	uint8_t *datagram = xcalloc(1, size + TUNNEL_OVERHEAD);
	struct exchange exchange = {0};
	struct tunnel_handshake initiation;

	tunnel_session_encrypt(spoke->peers.live, data[0], data + 1, size - 1, datagram);
	end_receive(hub, datagram, size - 1 + TUNNEL_OVERHEAD, &spoke->place);
	free(datagram);
	memcpy(&exchange.own, data, offsetof(struct terms, node) + sizeof(exchange.own.node));
	exchange.own.port = data[5];
	handshake_write_initiation(&exchange, &spoke->peers.keys->keys[0], &spoke->peers.instance,
				   &initiation);
	end_receive(hub, &initiation, sizeof(initiation), &spoke->place);
	net_run(4 * STEP_US);
	assert(hub->peers.count == 1);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct end *hub, *spoke;

	if (size < sizeof(struct wire_tunnel))
		return 0;
	net_reset();
	hub = end_start(1, 1, 0);
	spoke = end_start(2, 2, 1);
	net_run(6 * STEP_US);
	as_a_stranger(hub, data, size);
	as_a_member(hub, spoke, data, size);
	return 0;
}

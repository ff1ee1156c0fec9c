#include "controlplane/show/show_tunnels.h"

#include <arpa/inet.h>

/* As it would be written in `peers`. */
static json_t *address_json(const struct msg_tunnel_peer *peer)
{
	const bool v4 = peer->address.family == 4;
	char text[INET6_ADDRSTRLEN];

	inet_ntop(v4 ? AF_INET : AF_INET6, peer->address.address, text, sizeof(text));
	return json_sprintf(v4 ? "%s:%u" : "[%s]:%u", text, peer->udp_port);
}

json_t *show_tunnels(const struct daemon *daemon)
{
	const struct msg_tunnel_peer *peer;
	json_t *list = json_array();

	TABLE_FOREACH(peer, &daemon->tunnel_peers)
		json_array_append_new(
			list,
			json_pack("{ss si si so sI sI sI sI sb}", "port",
				  daemon_port_name(daemon, peer->hop.tx_port), "id", peer->hop.node,
				  "remote_port", peer->hop.rx_port, "address", address_json(peer),
				  "rx_bytes", (json_int_t)peer->rx_bytes, "tx_bytes",
				  (json_int_t)peer->tx_bytes, "moves", (json_int_t)peer->moves,
				  "silent_s", (json_int_t)(peer->silent_us / SEC), "encrypted",
				  peer->encrypted));
	return list;
}

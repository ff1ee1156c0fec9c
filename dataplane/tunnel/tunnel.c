#include "dataplane/tunnel/tunnel.h"

#include "common/base/interface.h"
#include "common/base/service.h"
#include "common/config/port_fault.h"
#include "common/link/mtu.h"
#include "dataplane/base/rcu.h"
#include "dataplane/kernel/braid0.h"
#include "dataplane/tunnel/bypass.h"
#include "dataplane/tunnel/dial.h"
#include "dataplane/tunnel/input.h"
#include "dataplane/tunnel/output.h"

#include <net/if.h>
#include <rte_ether.h>
#include <unistd.h>

#define SENDERS_KEPT 32

/*
 * There is one for each worker, and then one for each dial that has needed a port of its own. One
 * worker may receive by it while another sends.
 */
struct tunnel_queue {
	struct udp_socket socket;
	struct tunnel_input input;
	struct tunnel_output output;
};

struct tunnel {
	struct tunnel_queue *queues;
	struct tunnel_peers peers;
	struct classifier classifier;

	/* The slow thread's own */
	struct port *port;
	const struct tunnel_config *config;
	unsigned int queue_count;
	struct {
		unsigned int ifindex;
		int fd;
	} senders[SENDERS_KEPT];
	bool uplink_works;
	bool had_peers;
	int64_t rerouted_us;
	struct dialler {
		struct dial dial;
		struct lookup *lookup;
		unsigned int lookups;
		unsigned int queue; /* its own, or 0 */
	} * diallers; /* one for each dial, and then any that only hold a queue for a later one */
};

static struct tunnel *tunnels[PORTS_MAX];

static unsigned int tunnel_receive(struct port *port, unsigned int queue, struct rte_mbuf **burst)
{
	return tunnel_input_receive(&workers[port_rx_worker(port, queue)],
				    &tunnels[port->index]->queues[queue].input, burst);
}

static unsigned int tunnel_transmit(struct port *port, unsigned int queue, struct rte_mbuf **burst,
				    unsigned int count)
{
	tunnel_output_transmit(&workers[queue], &tunnels[port->index]->queues[queue].output, burst,
			       count, LOAD(port->copies_ecn));
	return count;
}

static unsigned int tunnel_rx_fill(struct port *port, unsigned int queue)
{
	return udp_socket_backlog(&tunnels[port->index]->queues[queue].socket).fill_percent;
}

static uint64_t tunnel_rx_missed(struct port *port)
{
	uint64_t missed = 0;

	for (unsigned int i = 0; i < port->rx_queues; i++)
		missed += udp_socket_backlog(&tunnels[port->index]->queues[i].socket).missed;
	return missed;
}

static int send_datagram(void *context, const struct tunnel_path *path, const void *data,
			 size_t size)
{
	const struct tunnel *tunnel = context;
	const int sent = udp_socket_send(&tunnel->queues[0].socket,
					 &(struct run){*path, (void *)data, size, size}, 1);

	return MAX(-sent, 0);
}

/* The socket that sends only by the interface, or -1. */
static int sender_for(struct tunnel *tunnel, unsigned int ifindex)
{
	char name[IF_NAMESIZE];

	for (size_t i = 0; i < SENDERS_KEPT; i++)
		if (tunnel->senders[i].ifindex == ifindex)
			return tunnel->senders[i].fd;
	for (size_t i = 0; i < SENDERS_KEPT; i++) {
		int *fd = &tunnel->senders[i].fd;

		if (if_indextoname(tunnel->senders[i].ifindex, name) != NULL)
			continue;
		if (udp_socket_open_sender(fd, &tunnel->queues[0].socket, ifindex) < 0)
			break;
		tunnel->senders[i].ifindex = ifindex;
		return *fd;
	}
	main_drop(DROP_tunnel_table_full);
	return -1;
}

static bool route(void *context, struct tunnel_path *path)
{
	struct tunnel *tunnel = context;
	bool found = true;

	/* Such an address means something only on the interface that it was heard by. */
	if (IN6_IS_ADDR_LINKLOCAL(&path->remote) && tunnel->config->via == NULL)
		return true;
	path->ifindex = 0;
	if (tunnel->config->via == NULL)
		found = bypass_mesh(path);
	if (!path_is_v4(path) && !IN6_IS_ADDR_UNSPECIFIED(&path->local)) {
		const int fd = path->ifindex != 0 ? sender_for(tunnel, path->ifindex) : 0;

		path->fd = MAX(fd, 0);
	}
	return found;
}

static void init_queue(struct tunnel *tunnel, struct tunnel_queue *queue)
{
	queue->socket.fd = -1;
	queue->input.socket = queue->output.socket = &queue->socket;
	queue->input.port = tunnel->port->index;
	queue->input.classifier = &tunnel->classifier;
	queue->input.mesh_ifindex = braid0_ifindex();
	queue->output.peers = &tunnel->peers;
	queue->output.errors = &tunnel->port->send_errors;
}

static int renew(void *context, const struct dial *dial)
{
	struct tunnel *tunnel = context;
	struct port *port = tunnel->port;
	const size_t number = dial->config - tunnel->config->dials;
	struct dialler *dialler = &tunnel->diallers[number];
	const unsigned int queue = dialler->queue != 0 ? dialler->queue : tunnel->queue_count;
	struct udp_socket *own = &tunnel->queues[queue].socket;

	if (dialler->queue == 0)
		init_queue(tunnel, &tunnel->queues[queue]);
	if (udp_socket_renew(own, tunnel->config->via) < 0)
		return dial->fd;
	if (dialler->queue == 0) {
		dialler->queue = queue;
		STORE_RELEASE(port->rx_queues, ++tunnel->queue_count);
	}
	STORE(port->tunnel_ports_be[1 + number], own->port_be);
	worker_watch(&workers[port_rx_worker(port, queue)], own->fd, NULL);
	return own->fd;
}

static struct tunnel *create(struct port *port, uint16_t self)
{
	static const struct tunnel_config no_dials;
	struct tunnel *tunnel = xcalloc(1, sizeof(*tunnel));

	port->mac = tunnel_mac(self, port->index + 1);
	port->driver_name = "tunnel";
	tunnel->port = port;
	tunnel->config = &no_dials;
	tunnel->queue_count = worker_count;
	tunnel_peers_init(&tunnel->peers, port->mac,
			  (struct tunnel_peers_hooks){send_datagram, route, renew, tunnel});
	tunnel->classifier.peers = &tunnel->peers;
	tunnel->classifier.listens = port->config->tunnel.listen != 0;
	tunnel->queues = xcalloc(worker_count + TUNNEL_DIALS_MAX, sizeof(*tunnel->queues));
	tunnel->diallers = xcalloc(TUNNEL_DIALS_MAX, sizeof(*tunnel->diallers));
	for (unsigned int i = 0; i < worker_count; i++)
		init_queue(tunnel, &tunnel->queues[i]);
	return tunnel;
}

static void cancel_lookups(struct tunnel *tunnel)
{
	for (unsigned int i = 0; i < tunnel->config->dial_count; i++) {
		if (tunnel->diallers[i].lookup != NULL)
			lookup_cancel(tunnel->diallers[i].lookup);
		tunnel->diallers[i].lookup = NULL;
	}
}

/* Dials that stay keep their sessions and sockets. The other sockets wait for new dials. */
static void follow_dials(struct tunnel *tunnel, const struct tunnel_config *next)
{
	struct dialler *before = tunnel->diallers;
	unsigned int spare = 0;

	cancel_lookups(tunnel);
	tunnel->diallers = xcalloc(TUNNEL_DIALS_MAX, sizeof(*tunnel->diallers));
	for (unsigned int i = 0; i < tunnel->config->dial_count; i++) {
		const int kept = tunnel_config_find_dial(next, before[i].dial.config);

		if (kept < 0) {
			tunnel_peers_drop(&tunnel->peers, &before[i].dial.mac);
			continue;
		}
		tunnel->diallers[kept] = before[i];
		tunnel->diallers[kept].dial.config = &next->dials[kept];
		before[i].queue = 0;
	}
	for (unsigned int i = 0; i < TUNNEL_DIALS_MAX; i++) {
		struct dialler *dialler = &tunnel->diallers[i];

		while (spare < TUNNEL_DIALS_MAX && dialler->dial.config == NULL &&
		       dialler->queue == 0)
			dialler->queue = before[spare++].queue;
		if (i < next->dial_count && dialler->dial.config == NULL) {
			dial_init(&dialler->dial, &next->dials[i], &tunnel->peers);
			dialler->dial.keeps_port = next->listen != 0;
		}
		STORE(tunnel->port->tunnel_ports_be[1 + i],
		      dialler->queue != 0 ? tunnel->queues[dialler->queue].socket.port_be : 0);
	}
	free_secret(before);
	tunnel->config = next;
}

/* The sessions and the dials' sockets stay, so an interface that returns needs no new handshake. */
static void tunnel_close(struct port *port)
{
	if (port->rx_queues == 0)
		return;
	port_withdraw(port);
	STORE(port->tunnel_ports_be[0], 0);
	for (unsigned int i = 0; i < worker_count; i++)
		udp_socket_close(&tunnels[port->index]->queues[i].socket);
}

static void tunnel_remove(struct port *port)
{
	struct tunnel *tunnel = tunnels[port->index];

	tunnel_close(port);
	cancel_lookups(tunnel);
	for (unsigned int i = worker_count; i < tunnel->queue_count; i++)
		udp_socket_close(&tunnel->queues[i].socket);
	for (size_t i = 0; i < SENDERS_KEPT; i++)
		if (tunnel->senders[i].fd != 0)
			close(tunnel->senders[i].fd);
	tunnel_peers_clear(&tunnel->peers);
	tunnels[port->index] = NULL;
	free(tunnel->queues);
	free_secret(tunnel->diallers);
	free_secret(tunnel);
}

static int open_sockets(struct port *port, struct tunnel *tunnel, struct error *error)
{
	const struct tunnel_config *config = tunnel->config;
	struct udp_socket *first = &tunnel->queues[0].socket;

	for (unsigned int i = 0; i < worker_count; i++) {
		if ((i == 0 ? udp_socket_open(first, config->listen, config->via)
			    : udp_socket_open_beside(&tunnel->queues[i].socket, first,
						     config->via)) == 0)
			continue;
		error_set(error,
			  "cannot open UDP port %u (%s): stop any other program that uses it, or "
			  "choose another",
			  config->listen, strerror(errno));
		while (i > 0)
			udp_socket_close(&tunnel->queues[--i].socket);
		return -1;
	}
	for (unsigned int i = 0; i < config->dial_count; i++)
		if (tunnel->diallers[i].queue != 0)
			renew(tunnel, &tunnel->diallers[i].dial);
	STORE(port->tunnel_ports_be[0], first->port_be);
	STORE_RELEASE(port->rx_queues, tunnel->queue_count);
	STORE_RELEASE(port->tx_queues, worker_count);
	for (unsigned int i = 0; i < worker_count; i++)
		worker_watch(&workers[port_rx_worker(port, i)], tunnel->queues[i].socket.fd, NULL);
	return 0;
}

static int follow_uplink(struct port *port, struct tunnel *tunnel, const struct config *config,
			 struct error *error)
{
	struct interface uplink = {.mtu = RTE_ETHER_MTU};
	const char *via = tunnel->config->via;

	if (port_find_fault(config, port->config, error) == PORT_UNUSABLE ||
	    (via != NULL && !interface_query(via, &uplink)))
		return -1;
	/* A socket is bound to an interface's index, which a modem that reconnects does not keep.
	 */
	if (uplink.index != port->ifindex)
		tunnel_close(port);
	port->ifindex = uplink.index;
	if (port->rx_queues == 0 && open_sockets(port, tunnel, error) < 0)
		return -1;
	STORE(port->mtu,
	      CLAMP(uplink.mtu, MTU_FLOOR, packet_mtu_max()) - UDP_IPV4_OVERHEAD - TUNNEL_OVERHEAD);
	return 0;
}

static int tunnel_refresh(struct port *port, const struct config *config, struct error *error)
{
	struct tunnel *tunnel = tunnels[port->index];
	const unsigned int ifindex_before = port->ifindex;
	bool worked;

	if (tunnel == NULL)
		tunnel = tunnels[port->index] = create(port, config->id);
	if (tunnel->config != &port->config->tunnel)
		follow_dials(tunnel, &port->config->tunnel);
	for (unsigned int i = 0; i < tunnel->queue_count; i++)
		STORE(tunnel->queues[i].input.mesh_ifindex, braid0_ifindex());
	worked = tunnel->uplink_works;
	tunnel->uplink_works = follow_uplink(port, tunnel, config, error) == 0;
	if (!tunnel->uplink_works)
		return -1;
	for (unsigned int i = 0; i < tunnel->config->dial_count; i++)
		if (!worked || port->ifindex != ifindex_before)
			dial_hurry(&tunnel->diallers[i].dial);
	return 0;
}

static void tunnel_poll(struct port *port, struct error *fault)
{
	struct tunnel *tunnel = tunnels[port->index];

	tunnel->had_peers = tunnel->peers.count > 0;
	port->carrier = tunnel->uplink_works && (tunnel->had_peers || tunnel->config->listen != 0);
	for (unsigned int i = 0; i < tunnel->config->dial_count && tunnel->uplink_works; i++)
		if (dial_find_fault(&tunnel->diallers[i].dial, clock_now_us(), fault) < 0)
			break;
}

const struct port_driver tunnel_driver = {
	.refresh = tunnel_refresh,
	.poll = tunnel_poll,
	.close = tunnel_close,
	.remove = tunnel_remove,
	.receive = tunnel_receive,
	.transmit = tunnel_transmit,
	.rx_fill = tunnel_rx_fill,
	.rx_missed = tunnel_rx_missed,
};

void tunnels_set_keys(const struct msg_tunnel_keys *keys, int64_t now_us)
{
	for (unsigned int i = 0; i < port_count; i++)
		if (tunnels[i] != NULL)
			tunnel_peers_set_keys(&tunnels[i]->peers, keys, now_us);
}

void tunnels_take_event(const struct event *event, int64_t now_us)
{
	const struct tunnel_event *told = rte_pktmbuf_mtod(event->m, const struct tunnel_event *);
	struct tunnel *tunnel = tunnels[event->port];

	if (tunnel == NULL)
		return;
	if (told->kind == TUNNEL_INITIATION)
		tunnel_peers_answer(&tunnel->peers, &told->handshake, &told->arrival.from, now_us);
	else if (told->kind != TUNNEL_RESPONSE)
		tunnel_peers_take_arrival(&tunnel->peers, &told->arrival, now_us);
	for (unsigned int i = 0; told->kind == TUNNEL_RESPONSE && i < tunnel->config->dial_count;
	     i++)
		dial_take_response(&tunnel->diallers[i].dial, &told->handshake, &told->arrival.from,
				   now_us);
}

/* A carrier's name server is reached by the uplink, and the site's is not. Look-ups alternate. */
static void run_dialler(struct dialler *dialler, const char *via, int64_t now_us)
{
	struct dial *dial = &dialler->dial;
	struct lookup_result result;

	if (dialler->lookup == NULL && dial_needs_lookup(dial, now_us))
		dialler->lookup =
			lookup_start(dial->config->host, dialler->lookups % 2 == 0 ? via : NULL);
	if (dialler->lookup != NULL && lookup_poll(dialler->lookup, &result)) {
		dialler->lookup = NULL;
		dialler->lookups += result.count == 0;
		dial_take_lookup(dial, &result, now_us);
	}
	dial_run(dial, now_us);
}

/* If a new mesh route catches our datagrams, braid0 drops them and sets `tunnel_looped`.
 */
static void reroute(struct port *port, struct tunnel *tunnel, int64_t now_us)
{
	const bool looped = LOAD(port->tunnel_looped);

	if (now_us - tunnel->rerouted_us < (looped ? TUNNEL_REROUTE_US / 10 : TUNNEL_REROUTE_US))
		return;
	tunnel->rerouted_us = now_us;
	if (looped)
		STORE(port->tunnel_looped, false);
	tunnel_peers_reroute(&tunnel->peers, looped);
}

bool tunnels_run(int64_t now_us, int64_t *deadline_us)
{
	static int64_t ran_us = LONG_AGO;
	const bool due = now_us - ran_us >= TUNNEL_TICK_US;
	bool changed = false;

	if (due)
		ran_us = now_us;
	for (struct port *port = ports; port < ports + port_count; port++) {
		struct tunnel *tunnel = tunnels[port->index];

		if (tunnel == NULL)
			continue;
		*deadline_us = MIN(*deadline_us, ran_us + TUNNEL_TICK_US);
		if (due) {
			tunnel_peers_run(&tunnel->peers, now_us);
			reroute(port, tunnel, now_us);
		}
		for (unsigned int i = 0;
		     due && tunnel->uplink_works && i < tunnel->config->dial_count; i++)
			run_dialler(&tunnel->diallers[i], tunnel->config->via, now_us);
		changed |= tunnel->had_peers != (tunnel->peers.count > 0);
	}
	return changed;
}

struct tunnel_list tunnels_list(int64_t now_us)
{
	const struct tunnel_peer *peer;
	struct tunnel_list list = {0};

	for (unsigned int i = 0; i < port_count; i++) {
		if (tunnels[i] == NULL || tunnels[i]->peers.count == 0)
			continue;
		list.peers = xrealloc(list.peers,
				      (list.count + tunnels[i]->peers.count) * sizeof(*list.peers));
		PEERS_FOREACH(peer, &tunnels[i]->peers) {
			list.peers[list.count++] = (struct msg_tunnel_peer){
				.hop = {tunnel_mac_node(&peer->mac), i + 1,
					tunnel_mac_port(&peer->mac)},
				.address = address_as_prefix(&peer->path->remote),
				.udp_port = be16toh(peer->path->port_be),
				.encrypted = !peer->session->readable,
				.moves = peer->moves,
				.silent_us = now_us - peer->heard_us,
				.rx_bytes = LOAD(peer->rx_bytes),
				.tx_bytes = LOAD(peer->tx_bytes) + peer->signal_bytes,
			};
		}
	}
	return list;
}

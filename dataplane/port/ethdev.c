#include "dataplane/port/ethdev.h"

#include "common/base/service.h"
#include "common/config/port_fault.h"
#include "dataplane/base/eal.h"
#include "dataplane/port/tap.h"

#include <rte_devargs.h>
#include <rte_ethdev.h>

/* Opening a card holds up the slow thread, so failed attempts get 1% of the time. */
#define RETRY_FACTOR 100
#define RETRY_MAX_US (60 * SEC)

/* A card that sends nothing of what it is given for so long has hung, or was reset unannounced. */
#define CARD_STUCK_US (5 * SEC)

static struct ethdev_state {
	const struct config *config;
	bool needs_reset;   /* set by DPDK's interrupt thread */
	bool was_given;     /* frames since the last poll; set by workers */
	int64_t waiting_us; /* since when it has had frames and sent none, or NEVER */
	uint64_t sent_seen;
	int64_t retry_us;
	struct error failure;
	uint64_t tx_errors_seen;
} states[PORTS_MAX];

bool ethdev_has_driver(const char *device)
{
	struct rte_devargs parsed = {0};
	bool known = rte_devargs_parse(&parsed, device) == 0;

	rte_devargs_reset(&parsed);
	eal_last_complaint(0);
	return known;
}

static int failed(struct port *port, struct error *error, const char *step, int code)
{
	return error_set(error, "cannot %s %s (%s): %s", step, port->config->device,
			 eal_last_complaint(code),
			 port->config->kind == PORT_PCI
				 ? "install DPDK's driver for the card (a librte-net package), and "
				   "restart the data plane"
				 : "check the device string");
}

static int probe(struct port *port, struct error *error)
{
	bool known[RTE_MAX_ETHPORTS] = {0};
	uint16_t id;
	int code;

	for (id = 0; id < RTE_MAX_ETHPORTS; id++)
		known[id] = rte_eth_dev_is_valid_port(id);
	code = rte_dev_probe(port->config->device);
	for (id = 0; id < RTE_MAX_ETHPORTS && code == 0; id++) {
		if (rte_eth_dev_is_valid_port(id) && !known[id]) {
			port->ethdev = id;
			return 0;
		}
	}
	return failed(port, error, "open", code != 0 ? code : -ENODEV);
}

/* No offload is needed. Scatter stays off and the MTU within one mbuf, so nothing is chained. */
static struct rte_eth_conf settings(const struct port *port, const struct rte_eth_dev_info *info,
				    unsigned int rx_queues, unsigned int host_mtu)
{
	uint32_t wanted_mtu = port->is_mesh ? packet_mtu_max() : MAX(host_mtu, RTE_ETHER_MTU);
	uint32_t frame_limit = info->max_rx_pktlen - RTE_ETHER_HDR_LEN - RTE_ETHER_CRC_LEN;
	struct rte_eth_conf conf = {
		.rxmode.mtu = MIN(wanted_mtu, MIN(frame_limit, info->max_mtu)),
		/* Every mbuf comes from one pool and has one reference. */
		.txmode.offloads = info->tx_offload_capa & RTE_ETH_TX_OFFLOAD_MBUF_FAST_FREE,
		.rx_adv_conf.rss_conf.rss_hf = info->flow_type_rss_offloads &
					       (RTE_ETH_RSS_IP | RTE_ETH_RSS_UDP | RTE_ETH_RSS_TCP),
	};

	if (rx_queues > 1 && conf.rx_adv_conf.rss_conf.rss_hf != 0)
		conf.rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
	else
		conf.rx_adv_conf.rss_conf.rss_hf = 0;
	return conf;
}

static int set_up_queues(const struct port *port, unsigned int rx_queues, unsigned int tx_queues)
{
	uint16_t rx_descriptors = ETHDEV_DESCRIPTORS, tx_descriptors = ETHDEV_DESCRIPTORS;
	int node = rte_eth_dev_socket_id(port->ethdev);
	int code = rte_eth_dev_adjust_nb_rx_tx_desc(port->ethdev, &rx_descriptors, &tx_descriptors);

	if (node >= 0 && node != packet_pool->socket_id)
		log_warning(
			port,
			"port %s is on NUMA node %d and the workers on %d: list that node's cores "
			"in dataplane.cores",
			port->config->name, node, packet_pool->socket_id);
	for (unsigned int q = 0; q < rx_queues && code == 0; q++)
		code = rte_eth_rx_queue_setup(port->ethdev, q, rx_descriptors,
					      packet_pool->socket_id, NULL, packet_pool);
	for (unsigned int q = 0; q < tx_queues && code == 0; q++)
		code = rte_eth_tx_queue_setup(port->ethdev, q, tx_descriptors,
					      packet_pool->socket_id, NULL);
	return code;
}

static void set_address(struct port *port)
{
	struct rte_ether_addr address;

	rte_eth_macaddr_get(port->ethdev, &address);
	memcpy(&port->mac, &address, sizeof(port->mac));
	rte_eth_allmulticast_enable(port->ethdev);
	if (!port->config->has_mac)
		return;
	port->mac = port->config->mac;
	memcpy(&address, &port->mac, sizeof(address));
	if (rte_eth_dev_default_mac_addr_set(port->ethdev, &address) != 0)
		rte_eth_promiscuous_enable(port->ethdev);
}

static int note_event(uint16_t ethdev __rte_unused, enum rte_eth_event_type type __rte_unused,
		      void *state, void *detail __rte_unused)
{
	STORE(((struct ethdev_state *)state)->needs_reset, true);
	return 0;
}

/* As when an SR-IOV function's host resets the card. */
static void watch_for_resets(const struct port *port)
{
	static const enum rte_eth_event_type fatal[] = {
		RTE_ETH_EVENT_INTR_RESET, RTE_ETH_EVENT_INTR_RMV, RTE_ETH_EVENT_RECOVERY_FAILED};
	struct ethdev_state *state = &states[port->index];

	STORE(state->needs_reset, false);
	state->tx_errors_seen = state->sent_seen = 0;
	state->waiting_us = NEVER;
	for (size_t i = 0; i < ARRAY_SIZE(fatal); i++)
		rte_eth_dev_callback_register(port->ethdev, fatal[i], note_event, state);
}

static int start(struct port *port, const struct config *config, struct error *error)
{
	struct rte_eth_dev_info info;
	struct rte_eth_conf conf;
	unsigned int rx_queues, tx_queues;
	int code;

	code = rte_eth_dev_info_get(port->ethdev, &info);
	if (code != 0)
		return failed(port, error, "query", code);
	watch_for_resets(port);
	rx_queues = MIN(worker_count, info.max_rx_queues);
	tx_queues = info.max_tx_queues >= worker_count ? worker_count : 1;
	conf = settings(port, &info, rx_queues, config->mtu);
	code = rte_eth_dev_configure(port->ethdev, rx_queues, tx_queues, &conf);
	if (code == 0)
		code = set_up_queues(port, rx_queues, tx_queues);
	if (code == 0)
		code = rte_eth_dev_start(port->ethdev);
	if (code != 0)
		return failed(port, error, "start", code);

	set_address(port);
	STORE(port->mtu, conf.rxmode.mtu - port_overhead(port));
	if (tap_refresh_twin(port, error) < 0)
		return -1;
	port->driver_name = info.driver_name;
	STORE_RELEASE(port->tx_queues, tx_queues);
	STORE_RELEASE(port->rx_queues, rx_queues);
	return 0;
}

/* Leaves the device so that it can be probed again. */
static void shut(const struct port *port)
{
	struct rte_eth_dev_info info = {0};

	if (rte_eth_dev_info_get(port->ethdev, &info) != 0)
		info.device = NULL;
	rte_eth_dev_stop(port->ethdev);
	rte_eth_dev_close(port->ethdev);
	if (info.device != NULL)
		rte_dev_remove(info.device);
}

static int ethdev_open(struct port *port, const struct config *config, struct error *error)
{
	enum port_fault fault = port_find_fault(config, port->config, error);
	struct ethdev_state *state = &states[port->index];
	int64_t began_us = clock_now_us();
	struct error failure;

	if (fault == PORT_UNBOUND || fault == PORT_UNUSABLE)
		return -1;
	if (port->config->kind == PORT_PCI && !eal_has_pci())
		return error_set(error, "this is the first pci port: restart braid-dataplane");
	if (began_us < state->retry_us) {
		*error = state->failure;
		return -1;
	}
	state->config = config;
	eal_last_complaint(0);
	if (probe(port, &failure) == 0) {
		if (start(port, config, &failure) == 0) {
			error->text[0] = '\0';
			return 0;
		}
		shut(port);
	}
	state->retry_us =
		began_us + CLAMP(RETRY_FACTOR * (clock_now_us() - began_us), SEC, RETRY_MAX_US);
	if (fault == PORT_SOUND)
		*error = failure;
	state->failure = *error;
	return -1;
}

static void read_counters(struct port *port)
{
	struct ethdev_state *state = &states[port->index];
	const int64_t now_us = clock_now_us();
	const bool was_given = __atomic_exchange_n(&state->was_given, false, __ATOMIC_RELAXED);
	struct rte_eth_stats stats;

	if (rte_eth_stats_get(port->ethdev, &stats) != 0)
		return;
	if (stats.oerrors > state->tx_errors_seen)
		port_count_tx_errors(port, stats.oerrors - state->tx_errors_seen,
				     "the device reports an error");
	state->tx_errors_seen = stats.oerrors;
	if (stats.opackets != state->sent_seen || !port->carrier || port->config->kind != PORT_PCI)
		state->waiting_us = NEVER;
	else if (was_given && now_us - state->waiting_us >= CARD_STUCK_US)
		STORE(state->needs_reset, true);
	else if (was_given)
		state->waiting_us = MIN(state->waiting_us, now_us);
	state->sent_seen = stats.opackets;
}

static int ethdev_refresh(struct port *port, const struct config *config, struct error *error)
{
	return port->tx_queues == 0 ? ethdev_open(port, config, error)
				    : tap_refresh_twin(port, error);
}

static void ethdev_close(struct port *port)
{
	if (port->tx_queues == 0)
		return;
	port_withdraw(port);
	shut(port);
}

static void ethdev_remove(struct port *port)
{
	ethdev_close(port);
	states[port->index].retry_us = 0;
}

static void read_link(struct port *port)
{
	struct rte_eth_link link;

	if (rte_eth_link_get_nowait(port->ethdev, &link) != 0)
		return;
	port->carrier = link.link_status == RTE_ETH_LINK_UP;
	if (link.link_speed != RTE_ETH_SPEED_NUM_NONE &&
	    link.link_speed != RTE_ETH_SPEED_NUM_UNKNOWN)
		port->speed_bps = link.link_speed * UINT64_C(1000000);
}

static void ethdev_poll(struct port *port, struct error *fault)
{
	const struct ethdev_state *state = &states[port->index];

	/* Every driver can be probed afresh, and only some have rte_eth_dev_reset(). */
	if (port->tx_queues > 0 && LOAD(state->needs_reset)) {
		log_warning(port,
			    "port %s: the device has been reset or has hung, and is opened again",
			    port->config->name);
		ethdev_close(port);
		ethdev_open(port, state->config, &port->refresh_fault);
		*fault = port->refresh_fault;
	}
	port->carrier = port->tx_queues > 0 && fault->text[0] == '\0';
	if (!port->carrier)
		return;
	read_link(port);
	read_counters(port);
}

static unsigned int ethdev_receive(struct port *port, unsigned int queue, struct rte_mbuf **burst)
{
	return rte_eth_rx_burst(port->ethdev, queue, burst, port->burst);
}

/* Vector drivers take only so many frames in a call, so a short count need not mean full. */
static unsigned int ethdev_transmit(struct port *port, unsigned int queue, struct rte_mbuf **burst,
				    unsigned int count)
{
	unsigned int sent = 0, taken;

	if (unlikely(!LOAD(states[port->index].was_given)))
		STORE(states[port->index].was_given, true);
	do {
		taken = rte_eth_tx_burst(port->ethdev, queue, burst + sent, count - sent);
		sent += taken;
	} while (sent < count && taken > 0);
	return sent;
}

static unsigned int ethdev_rx_fill(struct port *port, unsigned int queue)
{
	int used = rte_eth_rx_queue_count(port->ethdev, queue);

	return CLAMP(used, 0, ETHDEV_DESCRIPTORS) * 100 / ETHDEV_DESCRIPTORS;
}

static uint64_t ethdev_rx_missed(struct port *port)
{
	struct rte_eth_stats stats;

	if (port->rx_queues == 0 || rte_eth_stats_get(port->ethdev, &stats) != 0)
		return 0;
	return stats.imissed + stats.rx_nombuf;
}

const struct port_driver ethdev_driver = {
	.refresh = ethdev_refresh,
	.poll = ethdev_poll,
	.close = ethdev_close,
	.remove = ethdev_remove,
	.receive = ethdev_receive,
	.transmit = ethdev_transmit,
	.rx_fill = ethdev_rx_fill,
	.rx_missed = ethdev_rx_missed,
};

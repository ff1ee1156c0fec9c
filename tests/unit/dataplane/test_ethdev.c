/* A DPDK device that is reset. DPDK's null driver stands in for the card. */
#include "dataplane/port/ethdev.h"
#include "tests/unit/base/one_worker.h"
#include "tests/unit/base/unit.h"

#include <rte_ethdev.h>

static struct port_config settings = {
	.name = "card", .kind = PORT_VDEV, .role = ROLE_MESH, .device = "net_null0"};
static struct port *const port = &ports[0];
static time_t now_s = 1;
static unsigned int openings;
static bool hangs;

static struct {
	rte_eth_dev_cb_fn call;
	void *context;
} callbacks[RTE_ETH_EVENT_MAX];

/* NOLINTBEGIN(bugprone-reserved-identifier): the linker gives the names. */
typeof(clock_gettime) __wrap_clock_gettime;
int __wrap_clock_gettime(clockid_t clock __rte_unused, struct timespec *now)
{
	*now = (struct timespec){now_s};
	return 0;
}

typeof(rte_eth_dev_callback_register) __wrap_rte_eth_dev_callback_register;
int __wrap_rte_eth_dev_callback_register(uint16_t ethdev __rte_unused, enum rte_eth_event_type type,
					 rte_eth_dev_cb_fn call, void *context)
{
	callbacks[type].call = call;
	callbacks[type].context = context;
	openings += type == RTE_ETH_EVENT_INTR_RESET;
	return 0;
}

typeof(rte_eth_stats_get) __wrap_rte_eth_stats_get, __real_rte_eth_stats_get;
int __wrap_rte_eth_stats_get(uint16_t ethdev, struct rte_eth_stats *stats)
{
	const int code = __real_rte_eth_stats_get(ethdev, stats);

	stats->opackets *= !hangs;
	return code;
}
/* NOLINTEND(bugprone-reserved-identifier) */

static void run(int seconds, bool sends)
{
	for (int i = 0; i < seconds; i++) {
		struct error fault = {0};
		struct rte_mbuf *m = sends ? rte_pktmbuf_alloc(packet_pool) : NULL;

		if (sends)
			assert_int_equal(ethdev_driver.transmit(port, 0, &m, 1), 1);
		now_s++;
		ethdev_driver.poll(port, &fault);
	}
}

static void open_card(void)
{
	static struct config config = {.id = 1, .port_count = 1};

	settings.kind = PORT_VDEV;
	config.ports[0] = settings;
	workers_start_by_hand(&config);
	ethdev_driver.close(port);
	*port = (struct port){.is_mesh = true, .driver = &ethdev_driver, .config = &settings};
	assert_int_equal(ethdev_driver.refresh(port, &config, &(struct error){0}), 0);
	openings = 0;
}

TEST(a_device_that_tells_of_a_reset_is_opened_again)
{
	open_card();
	for (unsigned int resets = 1; resets <= 4; resets++) {
		const enum rte_eth_event_type type =
			resets % 2 ? RTE_ETH_EVENT_INTR_RESET : RTE_ETH_EVENT_INTR_RMV;

		callbacks[type].call(port->ethdev, type, callbacks[type].context, NULL);
		run(2, true);
		assert_int_equal(openings, resets);
		assert_true(port_is_up(port));
	}
	ethdev_driver.close(port);
	assert_int_equal(rte_mempool_in_use_count(packet_pool), 0);
}

TEST(so_is_a_card_that_sends_nothing_of_what_it_is_given)
{
	open_card();
	settings.kind = PORT_PCI;
	run(20, true);
	hangs = true;
	run(20, false);
	run(6, true);
	assert_int_equal(openings, 0);
	settings.kind = PORT_VDEV;
	run(1, false);
	assert_int_equal(openings, 1);
}

RUN(T(a_device_that_tells_of_a_reset_is_opened_again),
    T(so_is_a_card_that_sends_nothing_of_what_it_is_given))

/* A link's life: all that belongs to it ends with it, and the main thread never waits for that. */
#include "common/link/echo.h"
#include "dataplane/base/handoff.h"
#include "dataplane/link/echo_input.h"
#include "dataplane/link/flow_count.h"
#include "dataplane/link/links.h"
#include "dataplane/link/output.h"
#include "dataplane/link/shaper.h"
#include "tests/unit/base/one_worker.h"
#include "tests/unit/base/unit.h"

static struct worker *const worker = &workers[0];
static struct port *const port = &ports[0];
static unsigned int data_sent;

static unsigned int transmit(struct port *own __rte_unused, unsigned int queue __rte_unused,
			     struct rte_mbuf **burst, unsigned int count)
{
	for (unsigned int i = 0; i < count; i++)
		data_sent += packet_class(burst[i]) == CLASS_DATA;
	rte_pktmbuf_free_bulk(burst, count);
	return count;
}

static int start(void **state __rte_unused)
{
	static const struct port_driver driver = {.transmit = transmit};
	static const struct port_config port_config = {.name = "mesh", .repair = true};
	static const struct config config = {.id = 1, .echo_timeout_us = 80 * MSEC};

	one_worker_start();
	worker->now_us = SEC;
	port_count = 1;
	*port = (struct port){.is_mesh = true,
			      .tx_queues = 1,
			      .rate_bps = 1e6,
			      .mtu = 1500,
			      .state = {.up = true, .mtu = 1500},
			      .driver = &driver,
			      .config = &port_config};
	if (output_add_port(port, &(struct error){0}) < 0)
		return -1;
	flow_count_add_port(port);
	links_init(&config, worker->now_us);
	links_add_port(port, worker->now_us);
	return 0;
}

/* Each thread takes some turns. */
static void run(int turns)
{
	for (int i = 0; i < turns; i++, worker->now_us += MSEC) {
		links_run(worker->now_us);
		rcu_reclaim(MAIN_THREAD, worker->now_us);
		handoffs_run(worker);
		output_run(worker, NEVER);
	}
}

static struct link *set_neighbor(uint16_t node, bool present)
{
	const struct msg_neighbor neighbor = {
		{node, 1, 1}, {{2, 0, 0, 0, node >> 8, node}}, present};
	struct link *removed = links_set_neighbor(&neighbor, worker->now_us);

	if (removed != NULL)
		links_retire(removed);
	return link_search(hop_to_wire(neighbor.hop));
}

static void hear_a_deaf_neighbor_ask_for_repair(struct link *link)
{
	struct echo_session far = {.self = be16toh(link->hop.node_be), .hop = {1, 1, 1}};
	struct rte_mbuf *m = link_new_frame(link, CLASS_ECHO, FRAME_MIN);

	echo_write(&far, packet_network(m), 5 * SEC, 0, (struct echo_sender){.asks_repair = true});
	echo_input(worker, link, m);
}

static void queue_frames(const struct link *link, enum packet_class class, unsigned int count)
{
	for (unsigned int i = 0; i < count; i++)
		output_from_main(port, link_new_frame(link, class, 1000));
}

TEST(a_new_link_inherits_nothing_from_the_last_in_its_slot)
{
	static const struct link_worker unused;
	struct link *dead = set_neighbor(2, true), *link;

	hear_a_deaf_neighbor_ask_for_repair(dead);
	links_set_key(&(struct msg_link_key){{2, 1, 1}, 7, true});
	run(1);
	assert_true(dead->peer_deaf_ms == 5000 && dead->repair_receiver != NULL);
	assert_null(set_neighbor(2, false));
	run(5);
	link = set_neighbor(3, true);
	assert_ptr_equal(link, dead);
	run(1);
	assert_true(link->peer_deaf_ms == 0 && link->peer_requests == 0);
	assert_true(link->repair_receiver == NULL && port->repair_ends == 0);
	assert_true(link->echo_key == NULL && link->identity_serial == 0);
	assert_memory_equal(link_worker(worker, link->index), &unused, sizeof(unused));
	set_neighbor(3, false);
	run(5);
}

TEST(a_frame_that_was_queued_for_a_link_does_not_outlive_it)
{
	const unsigned int buffers = rte_mempool_avail_count(packet_pool);
	const struct link *link = set_neighbor(2, true);

	data_sent = 0;
	queue_frames(link, CLASS_DATA, 100);
	run(1);
	/* These are still on their way to the worker. */
	queue_frames(link, CLASS_DATA, 50);
	queue_frames(link, CLASS_CONTROL, 10);
	set_neighbor(2, false);
	set_neighbor(3, true);
	run(1000);
	assert_int_equal(data_sent, 1);
	assert_int_equal(worker->drops[DROP_no_next_hop], 159);
	assert_int_equal(rte_mempool_avail_count(packet_pool), buffers);
	set_neighbor(3, false);
	run(5);
}

TEST(a_slot_is_not_taken_again_while_a_worker_may_hold_it)
{
	struct link *held = set_neighbor(2, true);

	rcu_online(worker);
	set_neighbor(2, false);
	run(10);
	assert_ptr_not_equal(set_neighbor(3, true), held);
	rcu_offline(worker);
	run(5);
	assert_ptr_equal(set_neighbor(4, true), held);
	set_neighbor(3, false);
	set_neighbor(4, false);
	run(5);
}

TEST(a_full_table_refuses_a_neighbor_and_takes_one_as_soon_as_another_has_gone)
{
	for (unsigned int i = 0; i < NEIGHBORS_MAX; i++)
		assert_non_null(set_neighbor(10 + i, true));
	assert_null(set_neighbor(2, true));
	assert_int_equal(drops_total(DROP_neighbor_table_full), 1);
	set_neighbor(10, false);
	assert_non_null(set_neighbor(2, true));
}

RUN(cmocka_unit_test_setup(a_new_link_inherits_nothing_from_the_last_in_its_slot, start),
    T(a_frame_that_was_queued_for_a_link_does_not_outlive_it),
    T(a_slot_is_not_taken_again_while_a_worker_may_hold_it),
    T(a_full_table_refuses_a_neighbor_and_takes_one_as_soon_as_another_has_gone))

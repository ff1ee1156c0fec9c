/* Two workers send out of one shaped port, in virtual time. The test plays both, in random turns.
 */
#include "dataplane/base/handoff.h"
#include "dataplane/link/flow_count.h"
#include "dataplane/link/output.h"
#include "dataplane/link/shaper.h"
#include "tests/unit/base/one_worker.h"
#include "tests/unit/base/unit.h"

#define RATE_BPS 1e9
#define FRAME_BYTES 1000
#define AIRTIME_US (FRAME_BYTES * 8 * SEC / RATE_BPS)

static struct link *only_link;
static int64_t clock_us = SEC;
static uint64_t random_state = 1;
static unsigned int offered[2], last_sent[2], on_queue[2];

/* Each worker has one flow. */
static unsigned int transmit(struct port *port __rte_unused, unsigned int queue,
			     struct rte_mbuf **burst, unsigned int count)
{
	for (struct rte_mbuf **m = burst; m < burst + count; m++) {
		assert_true((*m)->packet_type > last_sent[(*m)->port]);
		last_sent[(*m)->port] = (*m)->packet_type;
	}
	on_queue[queue] += count;
	rte_pktmbuf_free_bulk(burst, count);
	return count;
}

static void start(void)
{
	static const struct port_driver driver = {.transmit = transmit};
	static const struct port_config config = {.name = "mesh"};
	struct error error;

	workers_start_by_hand(&(struct config){.id = 1, .core_count = 2, .cores = {0, 0}});
	ports[port_count++] = (struct port){.is_mesh = true,
					    .tx_queues = 2,
					    .rate_bps = RATE_BPS,
					    .driver = &driver,
					    .config = &config};
	assert_int_equal(output_add_port(ports, &error), 0);
	flow_count_add_port(ports);
	only_link = link_allocate((struct hop){2, 1, 1}, &MAC_BROADCAST);
	shaper_add_link(only_link);
	shaper_set_pacing(only_link, &(struct pacing){RATE_BPS, RATE_BPS});
}

static void offer(struct worker *worker, unsigned int count)
{
	struct batch *batch = batch_reserve(worker, output_of(worker), 0, count);

	for (unsigned int i = 0; i < count; i++) {
		struct rte_mbuf *m = link_new_frame(only_link, CLASS_DATA,
						    FRAME_BYTES - sizeof(struct ethernet));

		*(struct wire_header *)packet_network(m) =
			(struct wire_header){.flow_hash_be = htobe32(worker->index)};
		m->port = worker->index;
		m->packet_type = ++offered[worker->index];
		batch->frames[batch->count + i] = m;
	}
	batch_commit(output_of(worker), batch, only_link->index, count, count * FRAME_BYTES);
}

/* `load` is the share of the rate that is offered. The owner has only one turn in four. */
static void run(int64_t for_us, double load)
{
	on_queue[0] = on_queue[1] = 0;
	for (const int64_t end_us = clock_us + for_us; clock_us < end_us;) {
		struct worker *worker = &workers[below(&random_state, 4) != 0];

		worker->now_us = clock_us += (int64_t)(4 * AIRTIME_US / load);
		if (!output_awaits_owner(worker))
			offer(worker, 1 + below(&random_state, 7));
		handoffs_run(worker);
		output_run(worker, NEVER);
	}
}

TEST(each_sends_for_itself_unless_there_is_a_queue_and_all_within_one_rate)
{
	start();
	for (int round = 0; round < 20; round++) {
		run(200 * MSEC, 0.5);
		run(100 * MSEC, 0.5);
		assert_true(on_queue[1] > 2 * on_queue[0]);
		assert_memory_equal(last_sent, offered, sizeof(offered));
		run(SEC / 2, round % 2 == 0 ? 2 : 1.04);
		assert_near((on_queue[0] + on_queue[1]) * AIRTIME_US / (SEC / 2.0), 0.99, 0.01);
	}
}

RUN(T(each_sends_for_itself_unless_there_is_a_queue_and_all_within_one_rate))

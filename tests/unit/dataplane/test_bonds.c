/* One flow with fixed ports that is busy and quiet by turns, through both ends of its bonds. */
#include "common/path/bond_timers.h"
#include "dataplane/bond/bonding.h"
#include "dataplane/bond/divert.h"
#include "dataplane/bond/receivers.h"
#include "dataplane/bond/senders.h"
#include "tests/unit/base/two_nodes.h"
#include "tests/unit/base/unit.h"

#define ROUND_US (10 * MSEC)

static bool loses_reports;

/* So a sender that restarts has the same ids again. */
/* NOLINTBEGIN(bugprone-reserved-identifier): the linker gives the name. */
void __wrap_randombytes_buf(void *buffer, size_t size);
void __wrap_randombytes_buf(void *buffer, size_t size)
{
	memset(buffer, 0, size);
}
/* NOLINTEND(bugprone-reserved-identifier) */

static void connect_two(void)
{
	static struct msg_pathset set = {.key.target = 2,
					 .split = SPLIT_FLOWLET,
					 .bond = BOND_ALWAYS,
					 .mtu = 1500,
					 .count = 2};
	struct config *config = start();

	assert_int_equal(bonding_init(config, &(struct error){0}), 0);
	add_neighbor(1);
	config_free(config);
	sizes[size_count++] = 1400;
	for (uint8_t i = 0; i < 2; i++)
		set.paths[i] = (struct msg_path){1,     {1, {{2, i, i}}}, 4e9F,
						 1 + i, .link_mtu = 1700, .packet_max = 1500};
	become(1);
	pathset_install(&set);
	rcu_reclaim(MAIN_THREAD, worker->now_us);
}

/* Returns how many more packets were sent than delivered. */
static int run(int64_t for_us, bool busy)
{
	struct rte_mbuf *frames[BURST];
	unsigned int count;
	int lost = 0;

	if (worker_count == 0)
		connect_two();
	for (int64_t us = 0; us < for_us; us += ROUND_US) {
		worker->now_us += ROUND_US;
		become(1);
		if (busy) {
			assert_int_equal(rte_pktmbuf_alloc_bulk(packet_pool, burst, SHORT_BURST),
					 0);
			write_packets(0, 1);
			edge_input(worker, &ports[EDGE], burst, SHORT_BURST);
			lost += SHORT_BURST;
		}
		senders_run(worker, NEVER);
		count = collect(MESH, frames);
		become(2);
		mesh_input(worker, &ports[MESH], frames, count);
		receivers_run(worker, NEVER);
		count = collect(EDGE, frames);
		lost -= (int)count;
		rte_pktmbuf_free_bulk(frames, count);
		count = collect(MESH, frames);
		become(1);
		if (loses_reports)
			rte_pktmbuf_free_bulk(frames, count);
		else
			mesh_input(worker, &ports[MESH], frames, count);
	}
	return lost;
}

TEST(a_bond_with_the_id_of_an_earlier_one_loses_nothing)
{
	for (int spell = 0; spell < 20; spell++) {
		int lost = run(200 * MSEC, true);

		assert_true(senders_any(worker));
		lost += run(6 * SEC, false);
		assert_false(senders_any(worker));
		assert_int_equal(lost, 0);
		divert_init();
	}
}

TEST(a_flow_that_gets_no_report_goes_on_unbonded_and_tries_again_later)
{
	int lost;

	loses_reports = true;
	lost = run(BOND_UNANSWERED_US + 100 * MSEC, true);
	loses_reports = false;
	for (int second = 1; second < BOND_RETRY_US / SEC; second++) {
		assert_false(senders_any(worker));
		lost += run(SEC, true);
	}
	lost += run(2 * SEC, true);
	assert_true(senders_any(worker));
	assert_int_equal(lost + run(6 * SEC, false), 0);
}

RUN(T(a_bond_with_the_id_of_an_earlier_one_loses_nothing),
    T(a_flow_that_gets_no_report_goes_on_unbonded_and_tries_again_later))

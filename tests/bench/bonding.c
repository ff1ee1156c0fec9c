/*
 * One encrypted flow of 1400-byte packets, first on one path and then bonded over two, in virtual
 * time. It prints the nanoseconds that a packet takes in ingress and in egress, for each.
 */
#include "dataplane/bond/bonding.h"

#include "dataplane/bond/receivers.h"
#include "dataplane/bond/senders.h"
#include "tests/unit/base/two_nodes.h"

#define PACKET_BYTES 1400

/* A burst every 100 us is 7 Gbit/s, which takes both paths. */
#define ROUND_US 100
#define PATH_BPS 4e9F

static void run_first_node(struct rte_mbuf **reports, unsigned int count, bool sends)
{
	mesh_input(worker, &ports[MESH], reports, count);
	if (sends)
		edge_input(worker, &ports[EDGE], burst, SHORT_BURST);
	senders_run(worker, NEVER);
}

static void run_last_node(struct rte_mbuf **frames, unsigned int count)
{
	mesh_input(worker, &ports[MESH], frames, count);
	receivers_run(worker, NEVER);
}

static void measure(void)
{
	static double taken_ns[2][TIMED_BURSTS];
	struct rte_mbuf *frames[BURST], *reports[BURST];
	unsigned int report_count = 0, sent = 0, delivered = 0;

	for (unsigned int round = 0; round < TIMED_BURSTS; round++) {
		/* As TCP would, it waits while much is on its way. */
		const bool sends = sent - delivered < SHORT_BURST;
		unsigned int count;

		worker->now_us += ROUND_US;
		if (sends && rte_pktmbuf_alloc_bulk(packet_pool, burst, SHORT_BURST) != 0)
			exit(EXIT_FAILURE);
		if (sends)
			write_packets(0, 1);
		sent += sends ? SHORT_BURST : 0;
		become(1);
		TIMED(taken_ns[0][round], run_first_node(reports, report_count, sends));
		count = collect(MESH, frames);
		become(2);
		TIMED(taken_ns[1][round], run_last_node(frames, count));
		report_count = collect(MESH, reports);
		count = collect(EDGE, frames);
		delivered += count;
		rte_pktmbuf_free_bulk(frames, count);
	}
	assert(delivered > 0.9 * TIMED_BURSTS * SHORT_BURST);
	print_medians(taken_ns, 2);
}

int main(void)
{
	static struct msg_pathset set = {.key.target = 2,
					 .split = SPLIT_FLOWLET,
					 .bond = BOND_ALWAYS,
					 .mtu = 1500,
					 .count = 2};
	struct error error;

	if (bonding_init(start(), &error) < 0)
		return EXIT_FAILURE;
	sizes[size_count++] = PACKET_BYTES;
	measure();
	/* The two routes differ only in naming the link, or leaving it open. */
	for (uint8_t i = 0; i < 2; i++)
		set.paths[i] = (struct msg_path){1,     {1, {{2, i, i}}}, PATH_BPS,
						 1 + i, .link_mtu = 1700, .packet_max = 1500};
	add_neighbor(1);
	become(1);
	pathset_install(&set);
	measure();
	assert(receivers_counters().packets > 0.9 * TIMED_BURSTS * SHORT_BURST);
	return EXIT_SUCCESS;
}

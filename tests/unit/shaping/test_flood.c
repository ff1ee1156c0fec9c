/* Two workers relay a flood into a shaped port, in virtual time, beside traffic that is innocent.
 */
#include "dataplane/base/handoff.h"
#include "dataplane/link/flow_count.h"
#include "dataplane/link/output.h"
#include "dataplane/link/shaper.h"
#include "dataplane/mesh/input.h"
#include "tests/unit/base/one_worker.h"
#include "tests/unit/base/unit.h"

#define SELF 1
#define SOURCE 9
#define THIN_BPS 100e6
#define LENGTH 500
#define FLOODERS 50
#define LIGHT_FLOW 1023

enum side {
	IN,
	THIN,
	WIDE,
	SIDES
};

static struct link *link_on[SIDES];
static unsigned int offered[SIDES], sent[SIDES], light_offered, light_sent;

static unsigned int transmit(struct port *port, unsigned int queue __rte_unused,
			     struct rte_mbuf **burst, unsigned int count)
{
	for (struct rte_mbuf **m = burst; m < burst + count; m++)
		light_sent += packet_flow_hash(*m) == LIGHT_FLOW;
	sent[port->index] += count;
	rte_pktmbuf_free_bulk(burst, count);
	return count;
}

static void add_side(enum side side, double rate_bps)
{
	static const struct port_driver driver = {.transmit = transmit};
	static const struct port_config config = {.name = "mesh"};
	const struct mac own = {{6, 0, 0, 0, 0, side}}, far = {{2, 0, 0, 0, 0, side}};
	struct port *port = &ports[port_count++];
	struct error error;

	*port = (struct port){.index = side,
			      .is_mesh = true,
			      .tx_queues = 2,
			      .rate_bps = (uint64_t)rate_bps,
			      .mac = own,
			      .state = {.mac = own, .mtu = 1500},
			      .driver = &driver,
			      .config = &config};
	assert_int_equal(output_add_port(port, &error), 0);
	flow_count_add_port(port);
	link_on[side] = link_allocate((struct hop){2 + side, 1 + side, 1}, &far);
	shaper_add_link(link_on[side]);
	shaper_set_pacing(link_on[side], &(struct pacing){rate_bps, rate_bps});
	link_publish(link_on[side]);
}

static struct rte_mbuf *frame_to(enum side side, uint32_t flow)
{
	const struct route route = {2, {{SELF, 1, 1}, {2 + side, 1 + side, 1}}};
	struct rte_mbuf *m =
		link_new_frame(link_on[IN], CLASS_DATA, LENGTH - sizeof(struct ethernet));
	struct wire_header *header = packet_network(m);
	const size_t size = wire_build(header, PAYLOAD_IPV4, SOURCE, &route);

	packet_ethernet(m)->source = link_on[IN]->ethernet.destination;
	packet_ethernet(m)->destination = ports[IN].mac;
	header->flow_hash_be = htobe32(flow);
	header->payload_length_be = htobe16(LENGTH - sizeof(struct ethernet) - size);
	offered[side]++;
	light_offered += flow == LIGHT_FLOW;
	return m;
}

static void finish_turn(struct worker *worker)
{
	handoffs_run(worker);
	output_run(worker, NEVER);
}

/* The flooders also have a way that is wide, as bonded flows may. */
static void take_turn(struct worker *worker, uint64_t *random, bool with_light)
{
	const unsigned int count = 1 + below(random, 64);
	struct rte_mbuf *burst[BURST];

	for (unsigned int i = 0; i < count; i++)
		burst[i] = i == 0 && with_light ? frame_to(THIN, LIGHT_FLOW)
						: frame_to(below(random, 8) == 0 ? WIDE : THIN,
							   below(random, FLOODERS));
	mesh_input(worker, &ports[IN], burst, count);
	finish_turn(worker);
}

static uint64_t drops(const struct worker *worker)
{
	uint64_t sum = 0;

	for (size_t reason = 0; reason < ARRAY_SIZE(worker->drops); reason++)
		sum += worker->drops[reason];
	return sum;
}

TEST(each_worker_refuses_the_flood_alone_and_every_byte_is_counted)
{
	const int64_t flood_us = 400 * MSEC;
	struct worker *owner, *other;
	int64_t now_us = SEC;
	uint64_t random = 1;

	workers_start_by_hand(&(struct config){.id = SELF, .core_count = 2, .cores = {0, 0}});
	add_side(IN, 1e10);
	add_side(THIN, THIN_BPS);
	add_side(WIDE, 1e10);
	owner = &workers[output_owner(&ports[THIN])];
	other = &workers[1 - owner->index];
	for (unsigned int turn = 0; now_us < SEC + flood_us; turn++) {
		struct worker *worker = turn % 4 == 0 ? owner : other;

		worker->now_us = now_us += 20;
		take_turn(worker, &random, turn % 501 == 500);
	}
	assert_near(sent[THIN] * LENGTH * 8.0 * SEC / flood_us, THIN_BPS, 0.02 * THIN_BPS);
	while (now_us < 2 * SEC) {
		owner->now_us = other->now_us = now_us += 100;
		finish_turn(other);
		finish_turn(owner);
	}
	assert_int_equal(light_sent, light_offered);
	assert_int_equal(sent[WIDE], offered[WIDE]);
	/* Little of the flood was handed over. */
	assert_true(drops(other) > 2 * drops(owner));
	assert_int_equal(drops(other) + drops(owner), offered[THIN] - sent[THIN]);
	assert_int_equal(shaper_sample(link_on[THIN]).dropped_bytes,
			 (uint64_t)(offered[THIN] - sent[THIN]) * LENGTH);
	assert_int_equal(LINK_TOTAL(link_on[THIN], offered_bytes),
			 (uint64_t)offered[THIN] * LENGTH);
	assert_int_equal(LINK_TOTAL(link_on[IN], rx_data_bytes),
			 (uint64_t)(offered[THIN] + offered[WIDE]) * LENGTH);
}

RUN(T(each_worker_refuses_the_flood_alone_and_every_byte_is_counted))

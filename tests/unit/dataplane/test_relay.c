/* The relay's short loop against the wire format's rules, on a hub with 500 neighbours. */
#include "dataplane/base/cpu.h"
#include "dataplane/link/output.h"
#include "dataplane/mesh/relay.h"
#include "tests/unit/base/unit.h"

#define SELF 7
#define FIRST_NEIGHBOR 1000
#define NEIGHBORS 500
#define MTU 300
#define FRAMES 8

static struct worker *const worker = &workers[0];
static struct link *hub[2][NEIGHBORS]; /* by port */

static struct mac mac_of(unsigned int neighbor)
{
	return (struct mac){{2, 0, 0, 0, neighbor >> 8, neighbor}};
}

/* Each neighbour has a link on both ports, with one address. Some are down, and some have left. */
static int make_hub(void **state __rte_unused)
{
	uint64_t random = 3;

	worker_count = 1;
	worker->self_be = htobe16(SELF);
	for (unsigned int p = 0; p < 2; p++) {
		ports[p] = (struct port){.index = p, .mac = {{6, 0, 0, 0, 0, p}}, .state.mtu = MTU};
		ports[p].state.mac = ports[p].mac;
		for (unsigned int i = 0; i < NEIGHBORS; i++) {
			const struct mac mac = mac_of(i);

			hub[p][i] = link_allocate((struct hop){FIRST_NEIGHBOR + i, p + 1, 1}, &mac);
			link_publish(hub[p][i]);
			if (below(&random, 10) == 0)
				link_set_state(hub[p][i], LINK_DOWN);
		}
	}
	for (unsigned int i = 0; i < NEIGHBORS; i += 7) {
		link_unpublish(hub[i % 2][i]);
		hub[i % 2][i] = NULL;
	}
	return 0;
}

/* Returns the length of a frame for port 0 that is sound, or nearly so. */
static unsigned int random_frame(uint64_t *random, uint8_t *frame)
{
	const uint16_t nodes[] = {0, SELF, FIRST_NEIGHBOR + below(random, NEIGHBORS)};
	const unsigned int hops = 2 + below(random, below(random, 2) ? 8 : ROUTE_MAX_HOPS - 1);
	const unsigned int at = below(random, hops - 1), payload = below(random, MTU);
	struct wire_header *header = (void *)(frame + sizeof(struct ethernet));
	struct route route = {.count = hops};
	unsigned int size;

	/* What follows the route must not be taken for a hop. */
	for (unsigned int i = 0; i < FRAME_MAX; i++)
		frame[i] = i % 2 ? SELF : 0;
	*(struct ethernet *)frame = (struct ethernet){
		ports[0].mac, mac_of(below(random, NEIGHBORS)), htobe16(WIRE_ETHERTYPE)};
	for (unsigned int i = 0; i < hops; i++)
		route.hops[i] = (struct hop){i == at ? SELF : 100 + i, 0, SELF};
	route.hops[at + 1] = (struct hop){nodes[2], below(random, 3), 1};
	if (below(random, 10) == 0)
		route.hops[below(random, hops)].node = nodes[below(random, 3)];
	size = sizeof(struct ethernet) +
	       wire_build(header, below(random, 256),
			  below(random, 10) == 0 ? nodes[below(random, 3)] : 99, &route);
	header->hop_pointer = at;
	header->flow_hash_be = random_next(random);
	header->payload_length_be = htobe16(payload);
	if (below(random, 2) == 0)
		frame[below(random, size)] ^= 1U << below(random, 8);
	return below(random, 8) == 0 ? below(random, size + payload) : size + payload;
}

static const struct link *sender_of(const struct ethernet *frame)
{
	for (unsigned int i = 0; i < NEIGHBORS; i++)
		if (hub[0][i] != NULL &&
		    mac_equal(&hub[0][i]->ethernet.destination, &frame->source))
			return hub[0][i];
	return NULL;
}

/* The link that the general code sends the frame on without a complaint, or NULL. */
static const struct link *expected_link(const struct ethernet *frame, unsigned int length)
{
	const struct wire_header *header = (const void *)(frame + 1);
	const struct wire_hop hop = header->hops[header->hop_pointer + 1];
	const struct link *next = link_search(hop);

	if (length < sizeof(*frame) || frame->type_be != htobe16(WIRE_ETHERTYPE) ||
	    !mac_equal(&frame->destination, &ports[0].mac) || sender_of(frame) == NULL ||
	    wire_check_size(header, length - sizeof(*frame)) != DROP_NONE ||
	    wire_check_route(header, htobe16(SELF)) != DROP_NONE ||
	    header->hop_pointer + 1 == header->hop_count || hop.node_be == header->source_be)
		return NULL;
	return next != NULL && next->state == LINK_UP && length <= next->frame_max ? next : NULL;
}

/* The short loop leaves the longest routes, and a search for any link that is up. */
static bool is_rare(const struct wire_header *header, const struct link *next)
{
	const struct wire_hop hop = header->hops[header->hop_pointer + 1];

	return header->hop_count >= ROUTE_MAX_HOPS ||
	       (hop.tx_port == PORT_ANY && link_by_node[hop.node_be] != next->index);
}

struct frame {
	struct rte_mbuf m;
	uint8_t bytes[FRAME_MAX], wanted[FRAME_MAX];
};

/* Some frames are new, and the rest are copies of the one before, a few of them with a fault. */
static void random_burst(uint64_t *random, struct frame *frames, struct rte_mbuf **burst)
{
	for (struct frame *frame = frames; frame < frames + FRAMES; frame++) {
		if (frame == frames || below(random, 8) == 0) {
			packet_set_length(&frame->m, random_frame(random, frame->bytes));
		} else {
			*frame = frame[-1];
			if (below(random, 4) == 0)
				frame->bytes[below(random, 70)] ^= 1U << below(random, 8);
			if (below(random, 16) == 0)
				packet_set_length(&frame->m, below(random, 2 * MTU));
		}
		frame->m.buf_addr = frame->bytes;
		memcpy(frame->wanted, frame->bytes, FRAME_MAX);
		*burst++ = &frame->m;
	}
}

static bool is_listed(const struct tally *tally, uint16_t link)
{
	unsigned int times = 0;

	for (unsigned int i = 0; i < tally->count; i++)
		times += tally->links[i] == link;
	return times == 1;
}

/* Takes a frame that should have been sent on off every count. Returns false for any other. */
static bool settle(struct frame *frame, unsigned int *places)
{
	struct ethernet *wanted = (void *)frame->wanted;
	struct wire_header *header = (void *)(wanted + 1);
	const struct link *next = expected_link(wanted, frame->m.pkt_len);
	struct batch *out;

	if (next == NULL || is_rare(header, next))
		return false;
	out = &output_of(worker)->batches[next->port];
	assert_true(output_of(worker)->unflushed_ports & 1U << next->port);
	assert_ptr_equal(out->frames[places[next->port]], &frame->m);
	assert_int_equal(out->flow_hashes[places[next->port]++], be32toh(header->flow_hash_be));
	assert_int_equal(packet_link(&frame->m), next->index);
	out->count--;
	assert_true(is_listed(&out->tally, next->index));
	out->tally.sums[next->index] -= TALLY_FRAME + frame->m.pkt_len;
	link_worker(worker, sender_of(wanted)->index)->rx_data_bytes -= frame->m.pkt_len;
	*wanted = next->ethernet;
	header->hop_pointer++;
	return true;
}

TEST(a_frame_is_relayed_just_when_it_passes_every_check_and_only_its_way_is_changed)
{
	static const uint8_t none[sizeof(link_workers[0])];
	static struct frame frames[FRAMES];
	struct worker_output *output = output_of(worker);
	const bool avx2 = cpu_has_avx2();
	uint64_t random = 1;
	unsigned int relayed = 0;

	for (int i = 0; i < 20000; i++) {
		unsigned int count, expected = 0, places[2] = {0};
		struct rte_mbuf *burst[FRAMES];

		random_burst(&random, frames, burst);
		worker->avx2 = avx2 && i % 2;
		count = relay(worker, &ports[0], burst, FRAMES);
		while (expected < FRAMES && settle(&frames[expected], places))
			expected++;
		assert_int_equal(count, expected);
		for (int at = 0; at < FRAMES; at++)
			assert_true(memcmp(frames[at].bytes, frames[at].wanted, FRAME_MAX) == 0);
		for (struct batch *out = output->batches; out < output->batches + 2; out++) {
			assert_int_equal(out->count, 0);
			for (unsigned int at = 0; at < out->tally.count; at++)
				assert_int_equal(out->tally.sums[out->tally.links[at]], 0);
			tally_clear(&out->tally);
		}
		output->unflushed_ports = 0;
		relayed += count;
	}
	assert_memory_equal(link_workers[0], none, sizeof(none));
	assert_true(relayed > 10000);
}

RUN(cmocka_unit_test_setup(
	a_frame_is_relayed_just_when_it_passes_every_check_and_only_its_way_is_changed, make_hub))

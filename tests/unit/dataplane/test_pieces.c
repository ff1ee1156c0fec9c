/* Frames are split and joined again, with random sizes, orders, losses and damage. */
#include "dataplane/mesh/join.h"
#include "dataplane/mesh/split.h"
#include "tests/unit/base/one_worker.h"
#include "tests/unit/base/unit.h"

static struct worker *const worker = &workers[0];
static uint8_t original[JUMBO_FRAME_MAX];
static size_t original_size;
static uint64_t chance = 1;

static void start(void)
{
	struct error error;

	if (worker_count > 0)
		return;
	packet_frame_max = JUMBO_FRAME_MAX;
	one_worker_start();
	assert_int_equal(join_init(&error), 0);
}

static unsigned int split_random_frame(struct rte_mbuf **pieces, unsigned int frame_max)
{
	struct rte_mbuf *m = rte_pktmbuf_alloc(packet_pool);
	struct wire_header *header = (void *)(original + sizeof(struct ethernet));
	const size_t length = frame_max + below(&chance, HOST_MTU_MAX - frame_max);
	unsigned int count;

	for (size_t i = 0; i < sizeof(original); i++)
		original[i] = random_next(&chance);
	original_size = sizeof(struct ethernet) + length +
			wire_build(header, PAYLOAD_SEALED, 7,
				   &(struct route){1 + below(&chance, ROUTE_MAX_HOPS)});
	header->traffic_class = 2;
	header->payload_length_be = htobe16(length);
	memcpy(packet_ethernet(m), original, original_size);
	packet_set_length(m, original_size);
	count = split_frame(m, frame_max, pieces);
	assert_in_range(count, 2, PIECES_MAX);
	for (unsigned int i = 0; i < count; i++)
		assert_true(pieces[i]->data_len <= frame_max);
	return count;
}

static void assert_nothing_is_held(void)
{
	worker->now_us += 10 * SEC;
	assert_true(join_run(worker, NEVER) == NEVER);
	assert_int_equal(rte_mempool_in_use_count(packet_pool), 0);
}

TEST(pieces_join_in_any_order_even_if_one_is_split_again)
{
	start();
	for (int round = 0; round < 500; round++) {
		struct rte_mbuf *pieces[2 * PIECES_MAX], *whole = NULL;
		unsigned int count = split_random_frame(pieces, 576 + below(&chance, 1200));

		if (round % 2) {
			count--;
			count += split_frame(pieces[count], 300, pieces + count);
		}
		while (count > 0) {
			const unsigned int i = below(&chance, count);

			assert_null(whole);
			whole = join(worker, pieces[i]);
			pieces[i] = pieces[--count];
		}
		assert_true(whole != NULL && whole->data_len == original_size &&
			    memcmp(packet_ethernet(whole), original, original_size) == 0);
		rte_pktmbuf_free(whole);
	}
	assert_nothing_is_held();
	assert_int_equal(worker->drops[DROP_not_joined], 0);
}

TEST(a_mark_on_any_piece_marks_the_whole)
{
	struct rte_mbuf *pieces[PIECES_MAX], *whole = NULL;
	unsigned int count;

	start();
	count = split_random_frame(pieces, 1000);
	ecn_mark(&((struct wire_header *)packet_network(pieces[1]))->traffic_class);
	for (unsigned int i = 0; i < count; i++)
		whole = join(worker, pieces[i]);
	assert_true(whole != NULL &&
		    ((struct wire_header *)packet_network(whole))->traffic_class == ECN_CE);
	rte_pktmbuf_free(whole);
}

TEST(frames_that_lack_a_piece_are_counted_and_keep_no_other_out)
{
	start();
	worker->drops[DROP_not_joined] = 0;
	for (int round = 0; round < 10 * JOINS_MAX; round++) {
		struct rte_mbuf *pieces[PIECES_MAX], *whole = NULL;
		unsigned int count = split_random_frame(pieces, 1500);

		if (round % 2)
			rte_pktmbuf_free(pieces[--count]);
		for (unsigned int i = 0; i < count; i++)
			whole = join(worker, pieces[i]);
		assert_true((whole == NULL) == round % 2);
		rte_pktmbuf_free(whole);
		assert_true(rte_mempool_in_use_count(packet_pool) <= JOINS_MAX);
		worker->now_us++;
	}
	assert_nothing_is_held();
	assert_int_equal(worker->drops[DROP_not_joined], 5 * JOINS_MAX);
}

TEST(damaged_pieces_stay_within_their_buffers)
{
	start();
	for (int round = 0; round < 2000; round++) {
		struct rte_mbuf *pieces[PIECES_MAX];
		const unsigned int count = split_random_frame(pieces, 576 + below(&chance, 1200));

		for (unsigned int i = 0; i < count; i++) {
			uint8_t *head = wire_payload(packet_network(pieces[i]));
			struct rte_mbuf *whole;

			if (below(&chance, 3) == 0)
				head[below(&chance, sizeof(struct wire_piece))] ^=
					1 << below(&chance, 8);
			whole = join(worker, pieces[i]);
			if (whole == NULL)
				continue;
			assert_int_equal(wire_check_size(packet_network(whole),
							 whole->data_len - sizeof(struct ethernet)),
					 DROP_NONE);
			assert_true(whole->data_len <= JUMBO_FRAME_MAX);
			rte_pktmbuf_free(whole);
		}
	}
	assert_nothing_is_held();
	assert_true(worker->drops[DROP_truncated] > 0);
}

RUN(T(pieces_join_in_any_order_even_if_one_is_split_again), T(a_mark_on_any_piece_marks_the_whole),
    T(frames_that_lack_a_piece_are_counted_and_keep_no_other_out),
    T(damaged_pieces_stay_within_their_buffers))

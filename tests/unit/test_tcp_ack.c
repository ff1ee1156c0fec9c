/* Which acknowledgements may be thinned, and that a sender never learns less for it. */
#include "common/wire/tcp_ack.h"
#include "tests/unit/base/unit.h"

#include <netinet/in.h>
#include <netinet/tcp.h>

#define SEGMENTS 64
#define TIMESTAMPS "\1\1\10\12........"

struct packet {
	uint8_t bytes[TCP_ACK_BYTES_MAX + 4];
	size_t length, tcp;
};

static void add_options(struct packet *packet, const void *options, size_t size)
{
	memcpy(packet->bytes + packet->length, options, size);
	packet->length += size;
	packet->bytes[packet->tcp + 12] = (packet->length - packet->tcp) / 4 << 4;
}

static struct packet ack_of(int family, uint32_t number)
{
	struct packet packet = {{family == 4 ? 0x45 : 0x60}, .tcp = family == 4 ? 20 : 40};
	const struct tcphdr tcp = {.th_ack = htobe32(number), .th_flags = TH_ACK};

	packet.bytes[family == 4 ? 9 : 6] = IPPROTO_TCP;
	packet.length = packet.tcp;
	add_options(&packet, &tcp, sizeof(tcp));
	return packet;
}

/* `edges` are the first and the end of each block. */
static struct packet with_sacks(struct packet packet, const uint32_t *edges, size_t count)
{
	if (count > 0)
		add_options(&packet, (uint8_t[]){1, 1, TCPOPT_SACK, 2 + 4 * count}, 4);
	for (size_t i = 0; i < count; i++)
		add_options(&packet, &(uint32_t){htobe32(edges[i])}, 4);
	return packet;
}

#define SACK(number, ...)                                        \
	with_sacks(ack_of(4, number), (uint32_t[]){__VA_ARGS__}, \
		   sizeof((uint32_t[]){__VA_ARGS__}) / 4)

static bool thins(struct packet earlier, struct packet later)
{
	struct tcp_ack acks[2];

	return tcp_ack_read(&acks[0], earlier.bytes, earlier.length) &&
	       tcp_ack_read(&acks[1], later.bytes, later.length) &&
	       tcp_ack_supersedes(&acks[1], &acks[0]);
}

static struct packet changed(struct packet packet, size_t at, uint8_t bits)
{
	packet.bytes[at] ^= bits;
	return packet;
}

static struct packet with_options(struct packet packet, const char *options, size_t size)
{
	add_options(&packet, options, size);
	return packet;
}

TEST(only_a_higher_number_of_the_same_connection_replaces_one)
{
	for (int family = 4; family <= 6; family += 2) {
		const struct packet first = ack_of(family, 10), second = ack_of(family, 20);

		assert_true(thins(first, second));
		assert_true(thins(ack_of(family, UINT32_MAX), second));
		assert_true(thins(with_options(first, TIMESTAMPS, 12), second));
		assert_false(thins(ack_of(family, 30), second));
		assert_false(thins(first, first));
		/* The addresses, the ports and the sequence number */
		for (size_t at = family == 4 ? 12 : 8; at < first.tcp + 8; at++)
			assert_false(thins(changed(first, at, 1), second));
	}
}

TEST(flags_data_fragments_and_unknown_options_stay)
{
	const struct packet first = ack_of(4, 10), second = ack_of(4, 20);
	struct packet longer = first;

	for (int bit = 0; bit < 12; bit++)
		assert_false(thins(changed(first, first.tcp + 13 - bit / 8, 1 << bit % 8), second));
	longer.length++;
	assert_false(thins(longer, second));
	assert_false(thins(changed(first, 6, 0x20), second));
	assert_false(thins(changed(first, 7, 1), second));
	assert_false(thins(changed(first, 9, IPPROTO_TCP ^ IPPROTO_UDP), second));
	/* Multipath TCP's, and lengths that are wrong */
	assert_false(thins(with_options(first, "\36\4..", 4), second));
	assert_false(thins(with_options(first, "\10\0..", 4), second));
	assert_false(thins(with_options(first, "\10\12..", 4), second));
	assert_false(thins(with_options(first, "\1\1\1\10", 4), second));
}

TEST(news_of_congestion_stays)
{
	const struct packet first = ack_of(4, 10), second = ack_of(4, 20);
	const size_t flags = first.tcp + 13;
	const uint8_t ece = 0x40;

	assert_false(thins(changed(first, flags, ece), second));
	assert_false(thins(first, changed(second, flags, ece)));
	assert_true(thins(changed(first, flags, ece), changed(second, flags, ece)));
	assert_false(thins(changed(first, 1, 3), changed(second, 1, 3)));
	assert_false(thins(changed(ack_of(6, 10), 1, 0x30), changed(ack_of(6, 20), 1, 0x30)));
}

TEST(a_block_stays_unless_the_later_one_tells_of_it)
{
	assert_true(thins(SACK(10, 20, 30), SACK(10, 20, 40)));
	assert_true(thins(SACK(10, 20, 30), SACK(10, 50, 60, 20, 30)));
	assert_true(thins(SACK(10, 20, 30), ack_of(4, 30)));
	assert_false(thins(SACK(10, 20, 30), SACK(10, 20, 30)));
	assert_false(thins(SACK(10, 20, 30), SACK(15, 50, 60)));
	assert_false(thins(SACK(10, 20, 30), ack_of(4, 25)));
	assert_false(thins(ack_of(4, 10), SACK(10, 20, 30)));
	/* Reports of duplicates */
	assert_false(thins(SACK(10, 2, 6), ack_of(4, 90)));
	assert_false(thins(SACK(10, 22, 24, 20, 30), ack_of(4, 90)));
}

/* What a receiver that has these segments might say. `told` gets the segments that it names. */
static struct packet ack_for(uint64_t got, uint32_t origin, uint64_t *told, uint64_t *random)
{
	const unsigned int next = __builtin_ctzll(~got);
	uint32_t edges[2 * TCP_SACK_BLOCKS];
	size_t count = 0;

	*told = (UINT64_C(1) << next) - 1;
	for (unsigned int at = next; at < SEGMENTS && count < ARRAY_SIZE(edges); at++) {
		if (!(got >> at & 1) || (got >> (at - 1) & 1) || below(random, 8) == 0)
			continue;
		edges[count++] = origin + at;
		for (; got >> at & 1; at++)
			*told |= UINT64_C(1) << at;
		edges[count++] = origin + at;
	}
	return with_sacks(ack_of(6, origin + next), edges, count);
}

TEST(the_later_one_names_every_segment_that_a_thinned_one_did)
{
	uint64_t random = 1, thinned = 0;

	for (int round = 0; round < 2000; round++) {
		const uint32_t origin =
			round % 2 ? random_next(&random) : -below(&random, SEGMENTS);
		uint64_t got = 0, told_before = 0, told;
		struct packet before = ack_of(6, origin);

		for (unsigned int sent = 0; sent < SEGMENTS - 1; sent++) {
			struct packet ack;

			got |= UINT64_C(1) << (below(&random, 6) ? sent : below(&random, sent));
			ack = ack_for(got, origin, &told, &random);
			if (thins(before, ack)) {
				assert_true((told_before & ~told) == 0 && told != told_before);
				thinned++;
			}
			before = ack;
			told_before = told;
		}
	}
	assert_true(thinned > 20000);
}

RUN(T(only_a_higher_number_of_the_same_connection_replaces_one),
    T(flags_data_fragments_and_unknown_options_stay), T(news_of_congestion_stays),
    T(a_block_stays_unless_the_later_one_tells_of_it),
    T(the_later_one_names_every_segment_that_a_thinned_one_did))

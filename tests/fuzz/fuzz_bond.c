/* Whatever the other end sends, a bond's receiver keeps order, and its sender keeps sending. */
#include "common/path/bond.h"
#include "common/path/reorder.h"
#include "tests/fuzz/fuzz.h"

#include <endian.h>

#define STEP_BYTES (1 + sizeof(struct wire_bond))
#define STEPS_MAX 256
#define STRANDS 3

static struct reorder reorder;
static struct bond bond;
static unsigned int queued;

static bool mark(struct fq_packet *packet __attribute__((unused)))
{
	return false;
}

static void drop(void *context __attribute__((unused)),
		 struct fq_packet *packet __attribute__((unused)),
		 enum drop reason __attribute__((unused)))
{
	queued--;
}

static void run_both(int64_t now_us)
{
	const struct reorder_packet *packet;
	struct bond_departure next;
	int64_t due_us = NEVER;

	while ((packet = reorder_take(&reorder, now_us, false)) != NULL)
		assert(packet->surplus || packet->number + 1 == reorder.next);
	while (bond_dequeue(&bond, &next, now_us, &due_us))
		assert(queued-- > 0 && bond_strand_of(&next.header) < STRANDS);
}

/* Each step is a delay and twelve bytes, which serve as a header and as a line of a report. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static struct reorder_packet held[STEPS_MAX];
	static struct bond_packet packets[STEPS_MAX];
	int64_t now_us = SEC;

	reorder = (struct reorder){0};
	bond_init(&bond, 1, 0, &(struct fq_hooks){mark, drop},
		  (struct bond_limits){STEPS_MAX, 80 * MSEC}, now_us);
	for (unsigned int i = 0; i < STRANDS; i++)
		bond_set_strand(&bond, i, 1e6, now_us);
	for (size_t step = 0; step < MIN(size / STEP_BYTES, STEPS_MAX);
	     step++, data += STEP_BYTES) {
		uint8_t report[BOND_REPORT_MAX] = {0};
		struct wire_bond_arrival *arrival = ((struct wire_bond_report *)report)->arrivals;

		now_us += data[0] * (int64_t)data[0];
		reorder_add(&reorder, &held[step], (const void *)(data + 1), now_us);
		memcpy(arrival, data + 1, sizeof(*arrival));
		/* Or hardly any report would name a packet that was sent. */
		arrival->number_be = htobe32(bond.next_number - be32toh(arrival->number_be) % 8);
		bond_take_report(&bond, (const void *)report, sizeof(report), now_us);
		packets[step].place.length = 1500;
		queued++;
		bond_enqueue(&bond, &packets[step], now_us);
		run_both(now_us);
	}
	for (int64_t end_us = now_us + 100 * SEC; now_us < end_us && queued + reorder.held > 0;)
		run_both(now_us += 100 * MSEC);
	assert(queued == 0 && reorder.held == 0);
	return 0;
}

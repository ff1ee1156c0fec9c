#include "common/path/reorder.h"

#include <endian.h>

/* The first packet to arrive may be this far ahead of the lowest that is still on its way. */
#define START_BEHIND (1U << 20)

static void note_arrival(struct reorder *reorder, const struct wire_bond *header, int64_t now_us)
{
	const uint32_t number = be32toh(header->number_be);
	const uint8_t flags = bond_flags_of(header), bit = 1U << (flags & BOND_STRAND_MASK);
	struct reorder_strand *strand = &reorder->strands[flags & BOND_STRAND_MASK];

	if (reorder->heard == 0)
		reorder->next = reorder->highest = number - START_BEHIND;
	if (!bond_before(number, reorder->highest)) {
		reorder->highest = number;
		reorder->awaited = header->awaited;
		reorder->patience_us = (int64_t)header->patience * BOND_PATIENCE_UNIT_US;
	}
	/* Numbers wrap, and an idle strand's may be far behind, so compare their ages. */
	if (!(reorder->heard & bit) ||
	    reorder->highest - number < reorder->highest - strand->highest) {
		strand->highest = number;
		strand->arrived_us = (uint32_t)now_us;
		strand->flags = flags;
	}
	strand->packets++;
	reorder->heard |= bit;
	if (!(flags & BOND_COPIED) && reorder->unreported++ == 0)
		reorder->first_unreported_us = now_us;
}

static void hold(struct reorder_strand *strand, struct reorder_packet *packet)
{
	struct reorder_packet **place = &strand->head;

	if (strand->head != NULL && !bond_before(packet->number, strand->tail->number))
		place = &strand->tail->next;
	while (*place != NULL && bond_before((*place)->number, packet->number))
		place = &(*place)->next;
	packet->next = *place;
	*place = packet;
	/* The head must have the earliest deadline, even if the strand did not keep order. */
	if (packet->next != NULL)
		packet->arrived_us = packet->next->arrived_us;
	else
		strand->tail = packet;
}

bool reorder_add(struct reorder *reorder, struct reorder_packet *packet,
		 const struct wire_bond *header, int64_t now_us)
{
	const uint8_t flags = bond_flags_of(header);

	*packet = (struct reorder_packet){.arrived_us = now_us,
					  .number = be32toh(header->number_be),
					  .back = be16toh(header->back_be),
					  .awaited = header->awaited};
	if (!(flags & BOND_RESENT))
		note_arrival(reorder, header, now_us);
	if (flags & BOND_TRIAL || reorder->heard == 0 || bond_before(packet->number, reorder->next))
		return false;
	hold(&reorder->strands[flags & BOND_STRAND_MASK], packet);
	reorder->holding |= 1U << (flags & BOND_STRAND_MASK);
	reorder->held++;
	return true;
}

static unsigned int lowest_strand(const struct reorder *reorder)
{
	unsigned int lowest = __builtin_ctz(reorder->holding);

	STRANDS_FOREACH(i, reorder->holding)
		if (bond_before(reorder->strands[i].head->number,
				reorder->strands[lowest].head->number))
			lowest = i;
	return lowest;
}

/* How many numbers from the next on can come by no strand, up to the first that is held. */
static uint32_t passed_by_all(const struct reorder *reorder, const struct reorder_packet *first)
{
	uint32_t passed = first->number - reorder->next;

	STRANDS_FOREACH(i, reorder->awaited & first->awaited) {
		const uint32_t highest = reorder->strands[i].highest;

		if (!(reorder->heard & 1U << i) || bond_before(highest, reorder->next))
			return 0;
		passed = MIN(passed, highest - reorder->next + 1);
	}
	return passed;
}

/* Whether the packet that followed the next number on its strand is here. */
static bool next_is_overtaken(const struct reorder *reorder)
{
	STRANDS_FOREACH(i, reorder->holding) {
		const struct reorder_packet *head = reorder->strands[i].head;

		if (head->number - head->back == reorder->next)
			return true;
	}
	return false;
}

/* Gives up the numbers before `first` that are lost or overdue. Returns whether that was all. */
static bool close_gap(struct reorder *reorder, const struct reorder_packet *first, int64_t now_us,
		      bool hurry)
{
	while (bond_before(reorder->next, first->number)) {
		uint32_t lost = hurry || now_us >= reorder_deadline(reorder)
					? first->number - reorder->next
					: passed_by_all(reorder, first);

		if (lost == 0 && !next_is_overtaken(reorder))
			return false;
		lost = MAX(lost, 1);
		reorder->next += lost;
		reorder->missed += reorder->delivering ? lost : 0;
	}
	return true;
}

struct reorder_packet *reorder_take(struct reorder *reorder, int64_t now_us, bool hurry)
{
	struct reorder_packet *packet;
	unsigned int index;

	if (reorder->holding == 0)
		return NULL;
	index = lowest_strand(reorder);
	packet = reorder->strands[index].head;
	if (!close_gap(reorder, packet, now_us, hurry))
		return NULL;
	reorder->strands[index].head = packet->next;
	if (packet->next == NULL)
		reorder->holding &= ~(1U << index);
	reorder->held--;
	packet->surplus = packet->number != reorder->next;
	if (packet->surplus)
		return packet;
	reorder->next++;
	reorder->delivering = true;
	reorder->wait_us +=
		(1.0F / 256) * ((float)(now_us - packet->arrived_us + 1) - reorder->wait_us);
	return packet;
}

int64_t reorder_deadline(const struct reorder *reorder)
{
	int64_t deadline_us = NEVER;

	STRANDS_FOREACH(i, reorder->holding)
		deadline_us = MIN(deadline_us,
				  reorder->strands[i].head->arrived_us + reorder->patience_us);
	return deadline_us;
}

int64_t reorder_report_due(const struct reorder *reorder)
{
	if (reorder->unreported == 0)
		return NEVER;
	return reorder->unreported >= 8 ? reorder->reported_us + BOND_REPORT_SOONEST_US
					: reorder->first_unreported_us + BOND_REPORT_LATEST_US;
}

size_t reorder_report(struct reorder *reorder, uint32_t id, struct wire_bond_report *report,
		      int64_t now_us)
{
	size_t count = 0;

	report->id_be = htobe32(id);
	report->wait_us_be = htobe32((uint32_t)reorder->wait_us);
	STRANDS_FOREACH(i, reorder->heard) {
		const struct reorder_strand *strand = &reorder->strands[i];

		report->arrivals[count++] = (struct wire_bond_arrival){
			.flags = strand->flags,
			.packets_be = htobe16(strand->packets),
			.number_be = htobe32(strand->highest),
			.arrived_us_be = htobe32(strand->arrived_us),
		};
	}
	reorder->unreported = 0;
	reorder->reported_us = now_us;
	return sizeof(*report) + count * sizeof(report->arrivals[0]);
}

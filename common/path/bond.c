#include "common/path/bond.h"

#include "common/path/bond_roles.h"

#include <endian.h>
#include <string.h>

#define NO_STRAND BOND_STRANDS

void bond_init(struct bond *bond, uint32_t id, uint32_t seed, const struct fq_hooks *hooks,
	       struct bond_limits limits, int64_t now_us)
{
	memset(bond, 0, offsetof(struct bond, marks));
	bond->id = id;
	bond->next_number = seed;
	bond->round.began_us = now_us;
	bond->unanswered_us = NEVER;
	bond->limits = limits;
	bond->limit_packets = limits.queue_packets;
	bond->queue.hooks = *hooks;
	codel_set_target(&bond->queue, BOND_TRIAL_TARGET_US);
}

void bond_keep_spare(struct bond *bond, struct bond_packet *copy, const struct wire_bond *header,
		     int64_t now_us)
{
	struct bond_strand *strand = &bond->strands[bond_strand_of(header)];

	copy->number = be32toh(header->number_be);
	copy->place.queued_us = now_us;
	copy->place.next = NULL;
	*(strand->spares != NULL ? &strand->last_spare->next : &strand->spares) = &copy->place;
	strand->last_spare = &copy->place;
	bond->with_spares |= 1U << bond_strand_of(header);
}

static struct bond_packet *take_spare(struct bond *bond, unsigned int index)
{
	struct fq_packet *spare = bond->strands[index].spares;

	bond->strands[index].spares = spare->next;
	if (spare->next == NULL)
		bond->with_spares &= ~(1U << index);
	return (struct bond_packet *)spare;
}

static void drop_spares_before(struct bond *bond, unsigned int index, uint32_t number)
{
	const struct bond_strand *strand = &bond->strands[index];

	while (strand->spares != NULL &&
	       bond_before(((struct bond_packet *)strand->spares)->number, number))
		bond->queue.hooks.drop(bond->queue.hooks.context, &take_spare(bond, index)->place,
				       DROP_NONE);
}

void bond_clear(struct bond *bond)
{
	while (bond->queue.packets > 0)
		codel_drop_head(&bond->queue, &bond->waiting, DROP_no_path);
	STRANDS_FOREACH(i, bond->with_spares)
		drop_spares_before(bond, i, bond->next_number);
}

void bond_set_strand(struct bond *bond, unsigned int index, double rate_bps, int64_t now_us)
{
	struct bond_strand *strand = &bond->strands[index];

	drop_spares_before(bond, index, bond->next_number);
	*strand = (struct bond_strand){0};
	strand_init(&strand->path, rate_bps, bond->limits.timeout_us);
	bond_restore_strand(bond, index, now_us);
}

void bond_remove_strand(struct bond *bond, unsigned int index, int64_t now_us)
{
	bond->strands[index].role = STRAND_ABSENT;
	bond->review_us = now_us;
}

void bond_restore_strand(struct bond *bond, unsigned int index, int64_t now_us)
{
	roles_begin_trial(bond, &bond->strands[index]);
	bond->review_us = now_us;
}

void bond_enqueue(struct bond *bond, struct bond_packet *packet, int64_t now_us)
{
	packet->place.continues = false;
	codel_enqueue(&bond->queue, &bond->waiting, &packet->place, now_us);
	while (bond->queue.packets > bond->limit_packets)
		codel_drop_head(&bond->queue, &bond->waiting, DROP_queue_full);
}

/* The strands that may hold a packet which the receiver has not seen. */
static uint8_t awaited_strands(const struct bond *bond)
{
	uint8_t awaited = 0;

	for (unsigned int i = 0; i < BOND_STRANDS; i++) {
		const struct bond_strand *strand = &bond->strands[i];

		awaited |= (strand->last_was_real && strand_is_owed(&strand->path)) << i;
	}
	return awaited;
}

bool bond_is_settled(const struct bond *bond)
{
	return bond->queue.packets == 0 && (awaited_strands(bond) & ~(1U << bond->home)) == 0;
}

static bool is_ready(struct bond_strand *strand, int64_t now_us, int64_t *due_us)
{
	const int64_t ready_us = strand->blocked ? NEVER : strand_ready_us(&strand->path, now_us);

	if (ready_us <= now_us)
		return true;
	strand_note_demand(&strand->path);
	*due_us = MIN(*due_us, ready_us);
	return false;
}

static unsigned int choose(struct bond *bond, int64_t now_us, int64_t *due_us)
{
	const struct strand *first = &bond->strands[bond->order[0]].path;

	if (bond->leaving)
		return bond->home;
	for (unsigned int i = 0; i < bond->used_count; i++) {
		struct bond_strand *strand = &bond->strands[bond->order[i]];

		/* Until the far end answers, the flow goes on as if it were not bonded. */
		if (!strand->path.measured || is_ready(strand, now_us, due_us))
			return bond->order[i];
	}
	/* All are overdue. If all that they held is lost, only another packet brings a report. */
	if (*due_us == NEVER && bond->used_count > 0 &&
	    (uint32_t)now_us - first->sent.sent_us >= STRAND_OVERDUE_US)
		return bond->order[0];
	*due_us = MIN(*due_us, bond->review_us);
	return NO_STRAND;
}

static unsigned int choose_trial(struct bond *bond, int64_t now_us)
{
	int64_t unused_us = NEVER;

	STRANDS_FOREACH(i, bond->leaving ? 0 : bond->on_trial)
		if (is_ready(&bond->strands[i], now_us, &unused_us))
			return i;
	return NO_STRAND;
}

static struct wire_bond send_by(struct bond *bond, unsigned int index, bool trial, uint32_t bytes,
				uint8_t awaited, int64_t now_us)
{
	struct bond_strand *strand = &bond->strands[index];
	const uint32_t number = bond->next_number, back = number - strand->last_number;
	const bool follows = strand->last_was_real && back <= UINT16_MAX;

	bond->marks[trial][number % BOND_MARKS] = strand_send(&strand->path, bytes, trial, now_us);
	strand->last_number = number;
	strand->last_was_real = !trial;
	return (struct wire_bond){
		.label_be = htobe32(bond->id << 8 | index | (trial ? BOND_TRIAL : 0)),
		.number_be = htobe32(number),
		.back_be = htobe16(follows ? back : 0),
		.awaited = awaited,
		.patience = bond->patience,
	};
}

/* A late packet holds up the whole flow, so its spare goes before all others. */
static bool resend(struct bond *bond, struct bond_departure *out, int64_t now_us, int64_t *due_us)
{
	STRANDS_FOREACH(late, bond->with_spares) {
		const struct bond_strand *strand = &bond->strands[late];
		const int64_t late_us = strand->spares->queued_us + strand_late_us(&strand->path);

		if (now_us < late_us) {
			*due_us = MIN(*due_us, late_us);
			continue;
		}
		/* The receiver has stopped waiting. */
		if (now_us > late_us + (int64_t)bond->patience * BOND_PATIENCE_UNIT_US) {
			drop_spares_before(bond, late,
					   ((struct bond_packet *)strand->spares)->number + 1);
			*due_us = now_us;
			continue;
		}
		for (unsigned int i = 0; i < bond->used_count; i++) {
			const unsigned int index = bond->order[i];

			if (index == late || !is_ready(&bond->strands[index], now_us, due_us))
				continue;
			*out = (struct bond_departure){take_spare(bond, late)};
			out->header = (struct wire_bond){
				htobe32(bond->id << 8 | BOND_RESENT | index),
				htobe32(out->packet->number), .awaited = UINT8_MAX};
			strand_pace(&bond->strands[index].path, out->packet->place.length, now_us);
			return true;
		}
	}
	return false;
}

bool bond_dequeue(struct bond *bond, struct bond_departure *out, int64_t now_us, int64_t *due_us)
{
	unsigned int index;
	int64_t ready_us = NEVER;
	uint8_t awaited;

	if (now_us >= bond->review_us)
		roles_review(bond, now_us);
	if (bond->with_spares != 0 && resend(bond, out, now_us, due_us))
		return true;
	if (bond->queue.packets == 0)
		return false;
	index = choose(bond, now_us, &ready_us);
	out->packet =
		index != NO_STRAND
			? (struct bond_packet *)codel_dequeue(&bond->queue, &bond->waiting, now_us)
			: NULL;
	if (out->packet == NULL) {
		*due_us = MIN(*due_us, ready_us);
		return false;
	}
	awaited = awaited_strands(bond);
	out->header = send_by(bond, index, false, out->packet->place.length, awaited, now_us);
	/* The others would be slow to make up for the widest. */
	out->wants_spare = index != bond->order[0] && !bond->leaving &&
			   strand_is_variable(&bond->strands[index].path);
	index = choose_trial(bond, now_us);
	out->with_trial = index != NO_STRAND;
	if (out->with_trial)
		out->trial = send_by(bond, index, true, out->packet->place.length, awaited, now_us);
	bond->next_number++;
	bond->unanswered_us = MIN(bond->unanswered_us, now_us);
	bond->round.packets++;
	bond->round.bytes += out->packet->place.length;
	bond->round.waited_us += now_us - out->packet->place.queued_us;
	return true;
}

static void take_arrival(struct bond *bond, const struct wire_bond_arrival *arrival, int64_t now_us)
{
	struct bond_strand *strand = &bond->strands[arrival->flags & BOND_STRAND_MASK];
	const uint32_t number = be32toh(arrival->number_be), age = bond->next_number - number;
	const struct strand_mark mark =
		bond->marks[(arrival->flags & BOND_TRIAL) != 0][number % BOND_MARKS];
	const struct strand *path = &strand->path;
	unsigned int lost;

	/* Reports overtake each other, and may tell of the path that had this place before. */
	if (age == 0 || age > MIN(bond->next_number - strand->first_number, BOND_MARKS) ||
	    mark.packets - path->reported.packets - 1 >=
		    path->sent.packets - path->reported.packets)
		return;
	bond->unanswered_us = NEVER;
	bond->was_answered = true;
	lost = strand_report(&strand->path, mark, be32toh(arrival->arrived_us_be),
			     be16toh(arrival->packets_be), now_us);
	drop_spares_before(bond, strand - bond->strands, number + 1);
	roles_take_news(bond, strand, lost > 0, now_us);
}

void bond_take_report(struct bond *bond, const struct wire_bond_report *report, size_t length,
		      int64_t now_us)
{
	const size_t count = (length - sizeof(*report)) / sizeof(report->arrivals[0]);

	bond->reported_us = now_us;
	bond->reorder_wait_us = be32toh(report->wait_us_be);
	for (size_t i = 0; i < MIN(count, BOND_STRANDS); i++)
		take_arrival(bond, &report->arrivals[i], now_us);
}

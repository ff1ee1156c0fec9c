/*
 * The receiving end of one bonded flow: it gives out each number at most once, and in order.
 *
 * A strand keeps order, so the buffer is a queue for each strand, and merging them needs no array.
 */
#pragma once

#include "common/path/bond_timers.h"
#include "common/wire/bond.h"

/* The caller embeds this in each packet. */
struct reorder_packet {
	struct reorder_packet *next;
	int64_t arrived_us;
	uint32_t number;
	uint16_t back;
	uint8_t awaited;
	bool surplus; /* as it comes out: its number has been given out, or given up */
};

/* Starts zeroed. */
struct reorder {
	uint8_t heard, holding; /* a bit for each strand */
	uint8_t awaited;        /* as the highest number says */
	bool delivering;
	uint32_t next, highest;
	uint32_t held;
	uint32_t missed; /* numbers given up; the caller may reset it */
	int64_t patience_us;
	float wait_us; /* smoothed */

	uint32_t unreported;
	int64_t reported_us, first_unreported_us;

	struct reorder_strand {
		struct reorder_packet *head, *tail;
		uint32_t highest, arrived_us;
		uint16_t packets;
		uint8_t flags;
	} strands[BOND_STRANDS];
};

/* Returns false, and leaves the packet to the caller, if it is a trial or comes after its turn. */
bool reorder_add(struct reorder *reorder, struct reorder_packet *packet,
		 const struct wire_bond *header, int64_t now_us);

/* The next packet that need not wait, or NULL. With `hurry`, none need wait. */
struct reorder_packet *reorder_take(struct reorder *reorder, int64_t now_us, bool hurry);

/* When waiting for a gap ends, or NEVER. */
int64_t reorder_deadline(const struct reorder *reorder);

/* When the sender should next be told what has arrived, or NEVER. */
int64_t reorder_report_due(const struct reorder *reorder);

/* Writes up to BOND_REPORT_MAX bytes, and returns how many. */
size_t reorder_report(struct reorder *reorder, uint32_t id, struct wire_bond_report *report,
		      int64_t now_us);

/*
 * The sending end of one bonded flow. Packets wait in the flow's own queue, and each is numbered
 * and given a strand only when one can take it. docs/bonding.md has the reasons for the rules.
 */
#pragma once

#include "common/ipc/bond_status.h"
#include "common/path/strand.h"
#include "common/queue/codel.h"

/* The most packets that may be on their way. */
#define BOND_MARKS 16384

/* The caller embeds this in each packet, and fills in its length. */
struct bond_packet {
	struct fq_packet place;
	uint32_t number;
};

struct bond_strand {
	struct strand path;
	enum strand_role role;
	bool blocked; /* the caller's to set: its first link is down, or pauses */
	struct fq_packet *spares, *last_spare; /* copies of its unreported packets, oldest first */
	bool last_was_real;
	uint32_t first_number, last_number;
	int64_t review_us;  /* when resting or silence ends, or what is known of it is stale */
	uint32_t proof_end; /* its trial is over once so many packets have been reported */
	uint8_t failures;
	bool proven;        /* it has passed a trial, and lost little since */
	bool lost;          /* in this round */
	float lossy_rounds; /* a count that fades */
};

struct bond_limits {
	uint32_t queue_packets;
	int64_t timeout_us; /* after which this node takes a silent link for dead */
};

struct bond {
	uint32_t id, next_number;
	uint8_t home; /* the caller's to set: the strand that the flow would take alone */
	bool leaving; /* likewise: send all by that one, so that the flow can go on unbonded */

	uint8_t order[BOND_STRANDS], used_count; /* the strands in use, the first choice first */
	uint8_t on_trial, with_spares;           /* a bit for each */
	uint8_t patience;
	struct bond_strand strands[BOND_STRANDS];

	struct bond_round {
		int64_t began_us;
		uint64_t bytes, packets, waited_us;
	} round;
	int64_t review_us, reported_us;
	int64_t unanswered_us; /* the first sending since a report told of one, or NEVER */
	bool was_answered;
	unsigned int slack_rounds;
	double rate_bps;
	uint32_t queue_wait_us;
	uint32_t reorder_wait_us; /* as the receiver says */

	struct bond_limits limits;
	uint32_t limit_packets; /* as the strands' rate asks */
	struct codel queue;
	struct codel_flow waiting;
	struct strand_mark marks[2][BOND_MARKS]; /* by number: of packets, and of trials */
};

/* A packet to send, and perhaps a copy of it. */
struct bond_departure {
	struct bond_packet *packet;
	bool wants_spare; /* the caller should give a copy to bond_keep_spare() */
	bool with_trial;
	struct wire_bond header, trial;
};

/* `seed` gives the first number. The hooks mark and drop packets of the flow's queue. */
void bond_init(struct bond *bond, uint32_t id, uint32_t seed, const struct fq_hooks *hooks,
	       struct bond_limits limits, int64_t now_us);

/* A new path takes this place, with a guess at its rate. */
void bond_set_strand(struct bond *bond, unsigned int index, double rate_bps, int64_t now_us);

/* The place's path is gone, or has come back with what is known of it. */
void bond_remove_strand(struct bond *bond, unsigned int index, int64_t now_us);
void bond_restore_strand(struct bond *bond, unsigned int index, int64_t now_us);

void bond_enqueue(struct bond *bond, struct bond_packet *packet, int64_t now_us);

/* Returns false if nothing can leave now, and then lowers `due_us` to when something may. */
bool bond_dequeue(struct bond *bond, struct bond_departure *out, int64_t now_us, int64_t *due_us);

/* The copy is sent by another strand if the packet is late, or else dropped with DROP_NONE. */
void bond_keep_spare(struct bond *bond, struct bond_packet *copy, const struct wire_bond *header,
		     int64_t now_us);

/* Drops all that the bond holds. */
void bond_clear(struct bond *bond);

/* `length` is at least that of an empty report. The content may be anything. */
void bond_take_report(struct bond *bond, const struct wire_bond_report *report, size_t length,
		      int64_t now_us);

/* Whether a packet that now took the home strand unbonded would overtake none. */
bool bond_is_settled(const struct bond *bond);

static inline unsigned int bond_strand_of(const struct wire_bond *header)
{
	return bond_flags_of(header) & BOND_STRAND_MASK;
}

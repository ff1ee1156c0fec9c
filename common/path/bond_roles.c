#include "common/path/bond_roles.h"

#include "common/link/load.h"

#include <math.h>

/* A trial is so many packets without a loss. Each failure doubles it, and the wait for it. */
#define TRIAL_PACKETS 256
#define RETRIAL_PACKETS 16
#define DOUBLINGS_MAX 6

#define CLEARLY_WIDER 1.25
#define SLACK_SHARE 0.9
#define SLACK_ROUNDS 3

#define LOSSY_ROUNDS_MAX 1.5F
#define LOSSY_ROUNDS_FADE_US (5.0F * SEC)

/* The flow's queue overflows at this many times its target, as only a flood makes it. */
#define QUEUE_TARGETS 4

/* NOLINTBEGIN(bugprone-macro-parentheses): it declares `strand`. */
#define BOND_FOREACH(strand, bond)                         \
	for (struct bond_strand *strand = (bond)->strands; \
	     (strand) < (bond)->strands + BOND_STRANDS; (strand)++)
/* NOLINTEND(bugprone-macro-parentheses) */

static void restart(const struct bond *bond, struct bond_strand *strand, enum strand_role role)
{
	strand_restart(&strand->path);
	strand->role = role;
	strand->first_number = bond->next_number;
	strand->last_was_real = false;
}

/* Then the flow would be better off on it alone, so it need not prove itself at length. */
static bool outweighs_the_others(const struct bond *bond, const struct bond_strand *strand)
{
	double others_bps = 0;

	for (const struct bond_strand *other = bond->strands; other < bond->strands + BOND_STRANDS;
	     other++)
		if (other != strand && other->role == STRAND_USED)
			others_bps += strand_rate_bps(&other->path);
	return others_bps > 0 && strand_rate_bps(&strand->path) > others_bps;
}

void roles_begin_trial(struct bond *bond, struct bond_strand *strand)
{
	const bool is_brief = strand->proven || outweighs_the_others(bond, strand);

	restart(bond, strand, STRAND_ON_TRIAL);
	strand->proof_end = strand->path.sent.packets +
			    (is_brief ? RETRIAL_PACKETS : TRIAL_PACKETS << strand->failures);
	strand->lossy_rounds = 0;
}

static void rest(const struct bond *bond, struct bond_strand *strand, int64_t now_us)
{
	const bool counts = strand->role != STRAND_ON_TRIAL || !outweighs_the_others(bond, strand);

	strand->role = STRAND_RESTING;
	strand->proven = false;
	strand->review_us = now_us + (STRAND_REST_US << strand->failures);
	strand->failures = MIN(strand->failures + counts, DOUBLINGS_MAX);
}

void roles_take_news(struct bond *bond, struct bond_strand *strand, bool lost, int64_t now_us)
{
	const enum strand_role before = strand->role;

	strand->lost |= lost;
	if (before == STRAND_ON_TRIAL && lost)
		rest(bond, strand, now_us);
	else if (before == STRAND_ON_TRIAL &&
		 !bond_before(strand->path.reported.packets, strand->proof_end))
		strand->role = STRAND_STANDBY;
	if (strand->role >= STRAND_STANDBY) {
		strand->review_us = now_us + STRAND_STALE_US;
		strand->proven = strand->lossy_rounds <= LOSSY_ROUNDS_MAX;
	}
	if (strand->role != before)
		bond->review_us = now_us;
}

static void follow_clock(struct bond *bond, struct bond_strand *strand, int64_t now_us)
{
	const bool silent = MAX(bond->reported_us, now_us - BOND_NO_REPORTS_US) >=
			    strand_silent_us(&strand->path);

	if (silent && strand->role != STRAND_USED)
		strand->last_was_real = false;
	if (strand->role == STRAND_ABSENT)
		return;
	if (strand->role == STRAND_ON_TRIAL) {
		if (silent)
			rest(bond, strand, now_us);
	} else if ((strand->role == STRAND_USED && silent) || now_us >= strand->review_us) {
		roles_begin_trial(bond, strand);
	}
}

/* The strands in use that have been measured, but for one. */
struct used_strands {
	struct bond_strand *widest, *latest, *earliest;
	double rate_bps;
	float least_lossy_rounds, worst_queue_us;
};

static struct used_strands used_strands(struct bond *bond, const struct bond_strand *except)
{
	struct used_strands found = {.least_lossy_rounds = INFINITY};

	BOND_FOREACH(strand, bond) {
		if (strand->role != STRAND_USED || !strand->path.measured || strand == except)
			continue;
		if (found.widest == NULL)
			found.widest = found.latest = found.earliest = strand;
		if (strand->path.us_per_byte < found.widest->path.us_per_byte)
			found.widest = strand;
		if (strand_lag_us(&strand->path, &found.latest->path) > 0)
			found.latest = strand;
		if (strand_lag_us(&strand->path, &found.earliest->path) < 0)
			found.earliest = strand;
		found.worst_queue_us = MAX(found.worst_queue_us, strand->path.worst_queue_us);
		found.rate_bps += strand_rate_bps(&strand->path);
		found.least_lossy_rounds = MIN(found.least_lossy_rounds, strand->lossy_rounds);
	}
	return found;
}

/*
 * A later strand lengthens the flow's round trip. That costs nothing if the packets already wait
 * as long in the queue, since they then wait at the far end in its place. Returns how long they
 * would have to wait for the next strand to be taken, or 0 if none is in reach.
 */
static int64_t promote(struct bond *bond, int64_t waited_us)
{
	const struct used_strands used = used_strands(bond, NULL);
	int64_t next_us = NEVER;

	BOND_FOREACH(strand, bond) {
		int64_t lag_us;

		if (strand->role == STRAND_ON_TRIAL && strand->failures == 0)
			next_us = MIN(next_us, BOND_TRIAL_TARGET_US);
		if (strand->role != STRAND_STANDBY || used.widest == NULL)
			continue;
		lag_us = strand_lag_us(&strand->path, &used.latest->path);
		if (lag_us > STRAND_LAG_FREE_US &&
		    strand_lag_us(&strand->path, &used.earliest->path) > STRAND_LAG_MAX_US)
			continue;
		if (lag_us <= waited_us + STRAND_LAG_FREE_US ||
		    used.least_lossy_rounds > LOSSY_ROUNDS_MAX ||
		    CLEARLY_WIDER * strand->path.us_per_byte < used.widest->path.us_per_byte)
			strand->role = STRAND_USED;
		else
			next_us = MIN(next_us, lag_us);
	}
	return next_us != NEVER ? next_us : 0;
}

/* Whether the flow is slower than the other strands could carry it. */
static bool is_needless(const struct bond *bond, const struct used_strands *others)
{
	return others->widest != NULL && bond->rate_bps < SLACK_SHARE * others->rate_bps;
}

static void demote_latest(struct bond *bond)
{
	const struct used_strands used = used_strands(bond, NULL),
				  others = used_strands(bond, used.latest);
	int64_t lag_us;

	if (!is_needless(bond, &others)) {
		bond->slack_rounds = 0;
		return;
	}
	lag_us = strand_lag_us(&used.latest->path, &others.latest->path);
	if (lag_us <= STRAND_LAG_FREE_US ||
	    (used.latest == used.widest && lag_us <= STRAND_LAG_MAX_US) ||
	    ++bond->slack_rounds < SLACK_ROUNDS)
		return;
	used.latest->role = STRAND_STANDBY;
	bond->slack_rounds = 0;
}

/* A strand is dropped for its loss only if it loses more than the others, which could do without
 * it. */
static void demote_lossy(struct bond *bond, float elapsed_us, int64_t now_us)
{
	BOND_FOREACH(strand, bond) {
		const bool lost = strand->lost;
		struct used_strands others;

		strand->lossy_rounds =
			strand->lossy_rounds * expf(-elapsed_us / LOSSY_ROUNDS_FADE_US) +
			(float)lost;
		strand->lost = false;
		if (strand->role != STRAND_USED || !lost)
			continue;
		others = used_strands(bond, strand);
		if (is_needless(bond, &others) &&
		    strand->lossy_rounds > LOSSY_ROUNDS_MAX + 2 * others.least_lossy_rounds)
			rest(bond, strand, now_us);
	}
}

static void size_queue(struct bond *bond, const struct used_strands *used, int64_t next_lag_us)
{
	const struct strand *latest = &used->latest->path;
	/* Enough to keep the strands busy when TCP backs off or a strand falters, and for TCP to
	 * grow into one more. */
	const int64_t target_us = (int64_t)latest->round_trip_us / 2 +
				  MAX(2 * (int64_t)strand_cushion_us(latest),
				      MIN((int64_t)used->worst_queue_us / 2, LINK_LATE_US)) +
				  next_lag_us;
	const double packets =
		used->rate_bps / FULL_FRAME_BITS * QUEUE_TARGETS * (double)target_us / SEC;

	codel_set_target(&bond->queue, MAX(codel_target_us(used->rate_bps), target_us));
	bond->limit_packets = (uint32_t)MIN(MAX(packets, 256), bond->limits.queue_packets);
}

static void end_round(struct bond *bond, int64_t now_us)
{
	const struct bond_round round = bond->round;
	const int64_t elapsed_us = now_us - round.began_us;
	struct used_strands used = used_strands(bond, NULL);
	int64_t next_lag_us;

	if (elapsed_us < BOND_ROUND_US ||
	    (used.latest != NULL && (float)elapsed_us < 2 * used.latest->path.round_trip_us))
		return;
	bond->round = (struct bond_round){.began_us = now_us};
	bond->rate_bps = 8.0 * SEC * (double)round.bytes / (double)elapsed_us;
	bond->queue_wait_us = (uint32_t)(round.waited_us / MAX(round.packets, 1));
	demote_lossy(bond, (float)elapsed_us, now_us);
	demote_latest(bond);
	next_lag_us = promote(bond, bond->queue_wait_us);
	used = used_strands(bond, NULL);
	if (used.latest != NULL)
		size_queue(bond, &used, next_lag_us);
}

/* The flow always has a strand: one that has been tried if possible, and else its home. */
static void keep_one(struct bond *bond, int64_t now_us)
{
	struct bond_strand *home = &bond->strands[bond->home], *spare = NULL;

	BOND_FOREACH(strand, bond) {
		if (strand->blocked)
			continue;
		if (strand->role == STRAND_USED)
			return;
		if (strand->role == STRAND_STANDBY &&
		    (spare == NULL || strand_lag_us(&strand->path, &spare->path) < 0))
			spare = strand;
	}
	if (spare != NULL) {
		spare->role = STRAND_USED;
	} else if (home->role != STRAND_USED) {
		restart(bond, home, STRAND_USED);
		home->review_us = now_us + STRAND_STALE_US;
	}
}

/* The widest comes first, so that a flow which needs no more than that takes one path. */
static void put_in_order(struct bond *bond)
{
	bond->used_count = bond->on_trial = 0;
	for (unsigned int i = 0; i < BOND_STRANDS; i++) {
		const struct bond_strand *strand = &bond->strands[i];
		unsigned int at = bond->used_count;

		bond->on_trial |= (strand->role == STRAND_ON_TRIAL) << i;
		if (strand->role != STRAND_USED)
			continue;
		for (; at > 0 && strand->path.us_per_byte <
					 bond->strands[bond->order[at - 1]].path.us_per_byte;
		     at--)
			bond->order[at] = bond->order[at - 1];
		bond->order[at] = i;
		bond->used_count++;
	}
}

static void set_patience(struct bond *bond)
{
	const struct used_strands used = used_strands(bond, NULL);
	int64_t most_us = 0;

	BOND_FOREACH(strand, bond) {
		int64_t lag_us = 0;

		if (strand->role != STRAND_USED &&
		    !(strand->last_was_real && strand_is_owed(&strand->path)))
			continue;
		if (strand->path.measured && used.earliest != NULL)
			lag_us = MAX(strand_lag_us(&strand->path, &used.earliest->path), 0);
		most_us = MAX(most_us, lag_us + strand_tolerance_us(&strand->path));
	}
	bond->patience = MIN(most_us / BOND_PATIENCE_UNIT_US, UINT8_MAX);
}

void roles_review(struct bond *bond, int64_t now_us)
{
	BOND_FOREACH(strand, bond)
		follow_clock(bond, strand, now_us);
	end_round(bond, now_us);
	keep_one(bond, now_us);
	put_in_order(bond);
	set_patience(bond);
	bond->review_us = now_us + BOND_REVIEW_US;
}

/*
 * Whether a link works in both directions, judged from echoes.
 *
 * The caller sends an echo when one is due, and reports what it hears. Silence is counted only
 * while echoes really go out, so a stall of this node does not fail its links.
 *
 * Echoes follow use. They are fast only while the link is busy: while its data pays for them, or
 * one that went with data is overdue. Sparse data has an echo for each packet that is sent.
 *
 * The timeout grows to cover the pauses that a link makes repeatedly, and a pause earns no hold.
 *
 * Echoes between all pairs would fill a slow, crowded channel. There a link is in demand mode, a
 * term from BFD (RFC 5880, 6.6). An idle link gets no periodic echoes, and is up while the
 * neighbour is heard. A busy one is up while its echoes return or, if the channel has no room even
 * for those, while the radio has its frames acknowledged. A frame that the radio gives up on starts
 * a poll. So do some seconds without an echo, since a driver may call every frame acknowledged.
 *
 * A neighbour is "deaf" for the time since it last received a frame of ours. Its echoes carry that.
 */
#pragma once

#include "common/link/pauses.h"
#include "common/wire/hop_record.h"

struct liveness {
	int64_t interval_us; /* between echoes while the link is busy */
	int64_t timeout_us;  /* of silence, on a link without loss */
	bool interval_given;
	bool demand_mode;
	bool radio_reports;
	bool backup;
	bool wanted; /* the next echo is due: data has left, or a backup may be needed */

	enum link_state state;
	double echo_loss; /* there and back */
	int64_t rtt_us;
	unsigned int failures;
	struct pauses pauses;
	bool overdue; /* the echo of `asked_us` is */
	bool paused;  /* silent for so long that a link without pauses would be down */

	int64_t sent_us;
	int64_t asked_us; /* the first echo since the last answer, if the link was in use; or NEVER
			   */
	int64_t used_since_us, traffic_us;
	int64_t data_sent_us, data_gap_us;
	int64_t active_since_us, busy_until_us;
	int64_t heard_us;
	int64_t answered_us; /* by an echo, or by the radio's acknowledgement */
	int64_t echoed_us;
	int64_t alive_us; /* the latest sign that both directions work */
	int64_t silence_us;
	int64_t longest_silence_us; /* since the last answer */
	int64_t failed_us;
	int64_t release_us; /* when a held link is used again */
	int64_t hold_us;
	uint64_t answered_sequence;
	uint32_t radio_sent, radio_failed;
	unsigned int undelivered; /* in a row, by the radio's reports */
	unsigned int audits;      /* polls in a row that the radio has not asked for, unanswered */
	bool unheard;             /* down only because nothing has come from the neighbour */
	bool leaving;
};

/* An interval of 0 picks one that suits the link's rate. */
void liveness_init(struct liveness *link, int64_t now_us, int64_t interval_us, int64_t timeout_us,
		   uint64_t rate_bps);

/*
 * An idle backup link gets an echo a minute. Its ends always answer that they are leaving, which
 * keeps a node that knows nothing of backups off it, and means nothing to one that does.
 */
void liveness_set_backup(struct liveness *link, bool backup);

/* Echoes must leave room for data: in the link as it is, and in the neighbour's way back. */
void liveness_follow_rate(struct liveness *link, double ceiling_bps, double rate_bps,
			  unsigned int slower_echoes);

/* What to ask of a neighbour, whose echoes we answer over a link of this rate. */
uint8_t liveness_slower_echoes(double rate_bps);

/* The link is on a channel that we take turns on with this many neighbours. */
void liveness_share_channel(struct liveness *link, double rate_bps, unsigned int neighbors);

/* The radio had this many frames acknowledged, and then gave up on this many. */
void liveness_transmitted(struct liveness *link, int64_t now_us, unsigned int delivered,
			  unsigned int undelivered);

/* The same, from the radio's running counts of frames sent and given up on. */
void liveness_radio_counted(struct liveness *link, int64_t now_us, uint32_t sent, uint32_t failed);

/* So much data has crossed the link since the last call. Tell of it at least every 20 ms. */
void liveness_traffic(struct liveness *link, int64_t now_us, uint64_t sent_bytes,
		      uint64_t received_bytes);

/* Any frame came from the neighbour, whose last echo said that it had been deaf for so long. */
void liveness_heard(struct liveness *link, int64_t now_us, int64_t peer_deaf_us);

/* Our echo number `sequence`, counted from 1, came back. */
void liveness_answered(struct liveness *link, int64_t now_us, uint64_t sequence, int64_t sent_us,
		       bool leaving);

/* The carrier is gone. */
void liveness_fail(struct liveness *link, int64_t now_us);

/* Updates the state. Returns true if the caller must send an echo now. */
bool liveness_run(struct liveness *link, int64_t now_us);
int64_t liveness_deadline(const struct liveness *link, int64_t now_us);

/* Whether any data has crossed lately. */
bool liveness_in_use(const struct liveness *link, int64_t now_us);

/* Whether the link is busy, so that its echoes are fast. */
bool liveness_active(const struct liveness *link, int64_t now_us);

/* How long a busy link, as it has been, must be silent to be down. */
int64_t liveness_timeout_us(const struct liveness *link, int64_t now_us);

/* The time from one answer to the next, with an allowance for lost echoes. */
int64_t liveness_feedback_us(const struct liveness *link);

/* How many echoes in a row must be lost before chance is ruled out. */
unsigned int liveness_losses_needed(const struct liveness *link);

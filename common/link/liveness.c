#include "common/link/liveness.h"

#include "common/link/load.h"
#include "common/link/mtu.h"

#include <math.h>

/* Both ends' echoes cross each direction, and together may take this much of its ceiling. */
#define ECHO_BITS (2 * 60 * 8)
#define ECHO_SHARE 0.004
/* Of what it carries now. That changes, and is followed only as fast as echoes come. */
#define ECHO_SHARE_MOST 0.015

/* The share of a channel for all nodes' echoes: on the links in use, and between all pairs. */
#define CHANNEL_ECHO_BITS (ECHO_BITS + 2 * 8 * CHANNEL_FRAME_BYTES)
#define CHANNEL_ACTIVE_SHARE 0.02
#define CHANNEL_IDLE_SHARE 0.005

/* Data pays for an echo with so many bytes. */
#define BYTES_AN_ECHO 128

/* So many unanswered polls in a row prove that the radio makes up its acknowledgements. */
#define AUDITS_MAX 10

#define LOSS_GAIN (1.0 / 32)
#define MIN_LOSSES 4
#define MAX_LOSSES 60

static int64_t interval_for_budget_us(double bits, double allowed_bps)
{
	return (int64_t)CLAMP(bits * SEC / allowed_bps, ECHO_BUSY_US, ECHO_IDLE_US);
}

void liveness_init(struct liveness *link, int64_t now_us, int64_t interval_us, int64_t timeout_us,
		   uint64_t rate_bps)
{
	/* The control planes' handshake has just crossed the link both ways. */
	*link = (struct liveness){
		.interval_us = interval_us != 0 ? interval_us
						: interval_for_budget_us(
							  ECHO_BITS, ECHO_SHARE * (double)rate_bps),
		.interval_given = interval_us != 0,
		.timeout_us = timeout_us,
		.state = LINK_UP,
		.sent_us = now_us + LINK_SETTLE_US - ECHO_IDLE_US,
		.asked_us = NEVER,
		.traffic_us = LONG_AGO,
		.data_sent_us = LONG_AGO,
		.busy_until_us = LONG_AGO,
		.heard_us = now_us,
		.answered_us = now_us,
		.echoed_us = now_us,
		.alive_us = now_us,
		.failed_us = LONG_AGO,
		.release_us = LONG_AGO,
	};
}

void liveness_set_backup(struct liveness *link, bool backup)
{
	link->backup = backup;
	link->leaving &= !backup;
}

void liveness_follow_rate(struct liveness *link, double ceiling_bps, double rate_bps,
			  unsigned int slower_echoes)
{
	const int64_t own_us = interval_for_budget_us(
		ECHO_BITS, MIN(ECHO_SHARE * ceiling_bps, ECHO_SHARE_MOST * rate_bps));

	if (!link->interval_given)
		link->interval_us = CLAMP(ECHO_BUSY_US << slower_echoes, own_us, ECHO_IDLE_US);
}

uint8_t liveness_slower_echoes(double rate_bps)
{
	return (uint8_t)ilogb(
		(double)interval_for_budget_us(ECHO_BITS, ECHO_SHARE_MOST * rate_bps) /
		ECHO_BUSY_US);
}

void liveness_share_channel(struct liveness *link, double rate_bps, unsigned int neighbors)
{
	double contenders = MAX(neighbors, 1) + 1, pairs = contenders * (contenders - 1);

	if (link->interval_given)
		return;
	link->interval_us = interval_for_budget_us(CHANNEL_ECHO_BITS * contenders,
						   CHANNEL_ACTIVE_SHARE * rate_bps);
	link->demand_mode = CHANNEL_ECHO_BITS * pairs > CHANNEL_IDLE_SHARE * rate_bps;
}

/* Whether echoes go out by the clock. */
static bool is_periodic(const struct liveness *link, int64_t now_us)
{
	if (!link->demand_mode || link->backup)
		return true;
	/* Echoes further apart would notice a failure later than the radio's reports do. */
	if (link->radio_reports && link->interval_us > DEMAND_POLL_US / 2)
		return false;
	return liveness_in_use(link, now_us);
}

static int64_t linger_us(const struct liveness *link)
{
	return link->backup ? BACKUP_BUSY_US : LINK_BUSY_US;
}

bool liveness_in_use(const struct liveness *link, int64_t now_us)
{
	return now_us - link->traffic_us < linger_us(link);
}

bool liveness_active(const struct liveness *link, int64_t now_us)
{
	return link->overdue || now_us < link->busy_until_us;
}

static int64_t recovery_interval(const struct liveness *link)
{
	return MAX(link->interval_us, link->backup ? ECHO_IDLE_US : ECHO_RECOVERY_US);
}

static int64_t standby_interval(const struct liveness *link)
{
	if (link->state == LINK_DOWN && link->heard_us <= link->sent_us)
		return CLAMP((link->sent_us - link->failed_us) / 2, recovery_interval(link),
			     BACKUP_DOWN_ECHO_US);
	if (link->echoed_us < link->sent_us || link->answered_sequence == 0)
		return recovery_interval(link);
	return BACKUP_ECHO_US;
}

static int64_t idle_interval(const struct liveness *link)
{
	if (link->backup)
		return standby_interval(link);
	/* After a lost echo, or a failure, the idle interval would leave the state stale. */
	if (link->state != LINK_DOWN && link->silence_us > 0)
		return recovery_interval(link);
	if (link->state != LINK_UP && link->sent_us - link->failed_us < LINK_HOLD_MAX_US)
		return recovery_interval(link);
	return ECHO_IDLE_US;
}

static int64_t echo_interval(const struct liveness *link)
{
	if (link->wanted || liveness_active(link, MAX(link->sent_us, link->traffic_us)))
		return link->interval_us;
	if (link->sent_us - link->data_sent_us > link->interval_us)
		return idle_interval(link);
	/* If the next packet does not come, it may be the answer to one that this link has lost. */
	return MIN(MAX(link->data_gap_us + link->data_gap_us / 4, link->interval_us),
		   idle_interval(link));
}

/* How many losses in a row have only this chance, on the link as it has been. */
static double loss_run_length(const struct liveness *link, double chance)
{
	return log(chance) / log(CLAMP(link->echo_loss, 1e-9, 0.99));
}

/* One run in a million is a false alarm. */
unsigned int liveness_losses_needed(const struct liveness *link)
{
	double needed = loss_run_length(link, 1e-6);

	return (unsigned int)CLAMP(ceil(needed), MIN_LOSSES, MAX_LOSSES);
}

int64_t liveness_feedback_us(const struct liveness *link)
{
	double lost = MIN(loss_run_length(link, 0.01), MAX_LOSSES);

	return (int64_t)((double)link->interval_us * (1 + lost));
}

int64_t liveness_timeout_us(const struct liveness *link, int64_t now_us)
{
	int64_t for_loss_us = liveness_losses_needed(link) * link->interval_us;

	return MAX(MAX(link->timeout_us, for_loss_us), pauses_timeout_us(&link->pauses, now_us));
}

static void confirm_alive(struct liveness *link, int64_t now_us, int64_t alive_us)
{
	if (alive_us <= link->alive_us)
		return;
	link->alive_us = alive_us;
	link->silence_us = MIN(link->silence_us, MAX(MIN(now_us, link->sent_us) - alive_us, 0));
}

/* Silence counted in slow echoes is too coarse for the fast timeout. */
static void wake(struct liveness *link, int64_t now_us)
{
	if (liveness_active(link, now_us))
		return;
	link->active_since_us = now_us;
	link->silence_us = -link->rtt_us;
	link->sent_us = MAX(link->sent_us, now_us - link->interval_us);
}

void liveness_traffic(struct liveness *link, int64_t now_us, uint64_t sent_bytes,
		      uint64_t received_bytes)
{
	const int64_t echoes = (int64_t)((sent_bytes + received_bytes) / BYTES_AN_ECHO);
	const int64_t paid_us = MAX(echoes * ECHO_BUSY_US, PACKET_BUSY_US);
	/* A large packet may begin a download, or be over the link's MTU. */
	const int64_t from_us =
		MAX(link->busy_until_us, now_us - (sent_bytes > MTU_FLOOR ? 0 : LONE_EXCHANGE_US));
	const int64_t until_us = MIN(from_us + paid_us, now_us + linger_us(link));

	if (until_us > now_us)
		wake(link, now_us);
	link->busy_until_us = until_us;
	if (!liveness_in_use(link, now_us))
		link->used_since_us = now_us;
	link->traffic_us = now_us;
	if (sent_bytes == 0)
		return;
	link->wanted = true;
	link->data_gap_us = now_us - link->data_sent_us;
	link->data_sent_us = now_us;
}

void liveness_heard(struct liveness *link, int64_t now_us, int64_t peer_deaf_us)
{
	link->heard_us = now_us;
	if (link->unheard)
		link->state = LINK_UP;
	link->unheard = false;
	/* While our echoes wait in a queue, a neighbour that hears us keeps the link up. */
	confirm_alive(link, now_us,
		      MIN(now_us - peer_deaf_us, link->answered_us + LINK_LATE_MAX_US));
}

/* This many were lost, and then one was not. */
static void learn_loss(struct liveness *link, uint64_t lost)
{
	/* Counting a whole outage as loss would slow the detection of the next one. */
	if (link->state == LINK_DOWN)
		lost = MIN(lost, 2);
	link->echo_loss = 1 - (1 - link->echo_loss) * pow(1 - LOSS_GAIN, (double)lost);
	link->echo_loss *= 1 - LOSS_GAIN;
}

/* An echo has come back. Returns whether it ends a pause. */
static bool ends_pause(struct liveness *link, int64_t now_us, int64_t rtt_us)
{
	int64_t length_us = link->longest_silence_us;

	link->longest_silence_us = 0;
	link->paused = false;
	/* An idle link's echoes are too far apart to measure one. */
	if (!liveness_active(link, now_us))
		return length_us > 0 && rtt_us >= length_us / 2;
	if (pause_with_margin_us(length_us) <= link->timeout_us)
		return false;
	return pauses_add_silence(&link->pauses, now_us, length_us, rtt_us);
}

static void come_back(struct liveness *link, int64_t now_us, bool was_pause)
{
	link->state = LINK_HELD;
	if (!is_periodic(link, now_us))
		/* Collisions come and go, and `hold_us` has spaced the polls out already. */
		link->release_us = now_us;
	else if (was_pause)
		link->hold_us /= 2;
	else
		link->release_us = now_us + link->hold_us;
}

void liveness_answered(struct liveness *link, int64_t now_us, uint64_t sequence, int64_t sent_us,
		       bool leaving)
{
	int64_t rtt_us = now_us - sent_us;
	bool was_pause = ends_pause(link, now_us, rtt_us);

	if (sequence > link->answered_sequence && is_periodic(link, now_us))
		learn_loss(link, sequence - link->answered_sequence - 1);
	link->answered_sequence = MAX(link->answered_sequence, sequence);
	link->rtt_us = link->rtt_us == 0 ? rtt_us : link->rtt_us + (rtt_us - link->rtt_us) / 8;
	link->answered_us = now_us;
	link->echoed_us = now_us;
	link->asked_us = NEVER;
	link->overdue = false;
	link->audits = 0;
	link->leaving = leaving && !link->backup;
	link->undelivered = 0;
	confirm_alive(link, now_us, now_us);
	if (link->state == LINK_DOWN)
		come_back(link, now_us, was_pause);
}

void liveness_fail(struct liveness *link, int64_t now_us)
{
	if (link->state == LINK_DOWN)
		return;
	if (now_us - link->release_us > LINK_HOLD_RESET_US + link->hold_us)
		link->hold_us = 0;
	link->hold_us = CLAMP(2 * link->hold_us, LINK_HOLD_FIRST_US, LINK_HOLD_MAX_US);
	link->state = LINK_DOWN;
	link->failed_us = now_us;
	link->failures++;
}

void liveness_transmitted(struct liveness *link, int64_t now_us, unsigned int delivered,
			  unsigned int undelivered)
{
	/* A short run will do, since the radio has tried each frame several times already. */
	double needed = loss_run_length(link, 1e-4);

	link->radio_reports = true;
	if (!link->demand_mode)
		return;
	if (delivered > 0) {
		/* A radio that has never admitted a loss says nothing of how many there are. */
		if (link->radio_failed > 0 || link->undelivered > 0) {
			learn_loss(link, link->undelivered);
			link->echo_loss *= pow(1 - LOSS_GAIN, delivered - 1);
		}
		link->undelivered = 0;
		link->alive_us = link->answered_us = now_us;
	}
	link->undelivered += undelivered;
	if (delivered == 0 && link->undelivered >= CLAMP(needed, 2, 8))
		liveness_fail(link, now_us);
}

void liveness_radio_counted(struct liveness *link, int64_t now_us, uint32_t sent, uint32_t failed)
{
	int32_t more_sent = (int32_t)(sent - link->radio_sent),
		more_failed = (int32_t)(failed - link->radio_failed);

	/* The first counts, and those of a radio that has started again, are only a base. */
	if (!link->radio_reports || more_sent < 0 || more_failed < 0)
		more_sent = more_failed = 0;
	link->radio_sent = sent;
	link->radio_failed = failed;
	liveness_transmitted(link, now_us, MAX(more_sent - more_failed, 0), more_failed);
}

/* When the next echo is due on a link without periodic ones. */
static int64_t poll_due_us(const struct liveness *link)
{
	if (link->state != LINK_DOWN && (link->undelivered > 0 || link->leaving))
		return link->sent_us + DEMAND_POLL_US;
	if (link->state != LINK_DOWN)
		return NEVER;
	/* A neighbour that has gone out of range is left alone until it is heard again. */
	if (link->unheard || link->heard_us <= MAX(link->sent_us, link->failed_us))
		return NEVER;
	return link->sent_us + CLAMP(link->sent_us - link->failed_us,
				     link->hold_us - LINK_HOLD_FIRST_US, LINK_HOLD_MAX_US);
}

static int64_t audit_due_us(const struct liveness *link, int64_t now_us)
{
	/* While the neighbour is heard, only our direction can have failed, which is rarer. */
	const int64_t gap_us =
		now_us - link->heard_us < DEMAND_AUDIT_US ? DEMAND_UNHEARD_US : DEMAND_AUDIT_US;

	if (link->state == LINK_DOWN || !liveness_in_use(link, now_us))
		return NEVER;
	return MAX(MAX(link->echoed_us, link->used_since_us) + gap_us,
		   link->sent_us + DEMAND_AUDIT_US / AUDITS_MAX);
}

static bool run_on_demand(struct liveness *link, int64_t now_us)
{
	link->paused = link->overdue = false;
	link->asked_us = NEVER;
	if (link->state != LINK_DOWN &&
	    now_us - MAX(link->heard_us, link->alive_us) >= DEMAND_UNHEARD_US) {
		link->state = LINK_DOWN;
		link->unheard = true;
	}
	if (now_us >= audit_due_us(link, now_us)) {
		if (++link->audits > AUDITS_MAX)
			liveness_fail(link, now_us);
	} else if (now_us < poll_due_us(link)) {
		return false;
	}
	link->sent_us = now_us;
	return true;
}

static bool detection_time_passed(const struct liveness *link, int64_t now_us, int64_t interval_us)
{
	if (link->silence_us < link->timeout_us)
		return false;
	if (link->silence_us < liveness_losses_needed(link) * interval_us)
		return false;
	return liveness_active(link, now_us) || link->silence_us >= MIN_LOSSES * link->rtt_us;
}

/* From then on echoes are fast, until one returns or the silence is too long for a pause. */
static int64_t overdue_us(const struct liveness *link, int64_t now_us)
{
	if (link->asked_us == NEVER ||
	    (link->state == LINK_DOWN && now_us - link->asked_us > LINK_LATE_MAX_US))
		return NEVER;
	return link->asked_us + link->rtt_us + link->interval_us;
}

bool liveness_run(struct liveness *link, int64_t now_us)
{
	int64_t interval_us;

	if (link->state != LINK_DOWN)
		link->state = link->leaving || now_us < link->release_us ? LINK_HELD : LINK_UP;
	if (!is_periodic(link, now_us))
		return run_on_demand(link, now_us);
	if (now_us >= overdue_us(link, now_us))
		wake(link, now_us);
	link->overdue = now_us >= overdue_us(link, now_us);
	interval_us = echo_interval(link);
	if (now_us < link->sent_us + interval_us)
		return false;

	/* However long this box stalled, only one echo has gone unanswered meanwhile. */
	if (link->alive_us < link->sent_us || link->silence_us < 0)
		link->silence_us += MIN(interval_us, recovery_interval(link));
	link->longest_silence_us = MAX(link->longest_silence_us, link->silence_us);
	link->paused = detection_time_passed(link, now_us, interval_us);
	if (link->paused && link->silence_us >= pauses_timeout_us(&link->pauses, now_us))
		liveness_fail(link, now_us);
	if (liveness_in_use(link, now_us))
		link->asked_us = MIN(link->asked_us, now_us);
	link->wanted = false;
	link->sent_us = now_us;
	return true;
}

int64_t liveness_deadline(const struct liveness *link, int64_t now_us)
{
	if (!is_periodic(link, now_us))
		return MIN(MIN(poll_due_us(link), audit_due_us(link, now_us)),
			   now_us + ECHO_IDLE_US);
	return MIN(link->sent_us + echo_interval(link),
		   MAX(overdue_us(link, now_us), link->sent_us + link->interval_us));
}

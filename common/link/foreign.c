#include "common/link/foreign.h"

/* A queue is foreign if others have this much of it. Less still lets a cut drain it. */
#define FOREIGN_SHARE 0.3

void foreign_init(struct foreign *foreign)
{
	*foreign = (struct foreign){.judged_us = LONG_AGO};
}

void foreign_test(struct foreign *foreign, int64_t queue_us)
{
	if (foreign->hush_length_us > 0)
		return;
	foreign->hush_length_us = CLAMP(queue_us * 3 / 2, ECHO_BUSY_US, HUSH_MAX_US);
	foreign->hush_from_us = foreign->hush_until_us = foreign->first_sent_us = NEVER;
}

int64_t foreign_deadline(const struct foreign *foreign)
{
	return foreign_is_hushed(foreign) ? foreign->hush_from_us + foreign->hush_length_us : NEVER;
}

bool foreign_run(struct foreign *foreign, int64_t now_us)
{
	if (foreign->hush_length_us > 0 && foreign->hush_from_us == NEVER)
		foreign->hush_from_us = now_us;
	else if (now_us >= foreign_deadline(foreign))
		foreign->hush_until_us = now_us;
	else
		return false;
	return true;
}

static enum queue_owner judge(struct foreign *foreign, const struct delivery *delivery)
{
	const double before_us = (double)foreign->first_queue_us,
		     after_us = (double)delivery->last_queue_us;
	const double withheld_us =
		CLAMP((double)(delivery_past(delivery, 0)->sent_us - foreign->first_sent_us), 1,
		      MAX(before_us, 1));
	const double error_us = MIN(3 * MSEC + 2 * delivery->jitter_us, HUSH_MAX_US / 4.0);
	const double unmoved_us = after_us - (before_us - withheld_us);
	const double share = CLAMP((unmoved_us - error_us) / withheld_us, 0, 1);
	/* A pause may fall between the echoes, unless the second is right behind the first. */
	const bool confirms = foreign->suspected || before_us > 2 * withheld_us;

	/* A hush that is shorter than the queue cannot show that all of it is ours. */
	foreign->delay_us =
		MAX(confirms ? share * before_us : 0, MIN(foreign->delay_us / 3, after_us));
	if (foreign->delay_us < MSEC)
		foreign->delay_us = 0;
	foreign->suspected = share > (confirms ? 0 : FOREIGN_SHARE);
	if (share <= FOREIGN_SHARE)
		return unmoved_us < withheld_us / 2 ? QUEUE_OURS : QUEUE_UNKNOWN;
	if (!confirms)
		foreign_test(foreign, delivery->last_queue_us);
	return confirms ? QUEUE_FOREIGN : QUEUE_UNKNOWN;
}

enum queue_owner foreign_update(struct foreign *foreign, const struct delivery *delivery)
{
	const struct delivery_sample *sample = delivery_past(delivery, 0);

	if (sample->sent_us - foreign->judged_us > BASE_DELAY_US)
		foreign->delay_us = 0;
	if (foreign->hush_length_us == 0 || sample->sent_us < foreign->hush_from_us)
		return QUEUE_UNKNOWN;
	if (sample->sent_us < foreign->hush_until_us) {
		if (foreign->first_sent_us == NEVER) {
			foreign->first_sent_us = sample->sent_us;
			foreign->first_queue_us = delivery->last_queue_us;
		}
		return QUEUE_UNKNOWN;
	}
	foreign->hush_length_us = 0;
	/* One of its echoes was lost. */
	if (sample->sent_us > foreign->hush_until_us || foreign->first_sent_us == NEVER)
		return QUEUE_UNKNOWN;
	foreign->judged_us = sample->answered_us;
	return judge(foreign, delivery);
}

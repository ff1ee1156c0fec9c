#include "common/link/pauses.h"

int64_t pause_with_margin_us(int64_t length_us)
{
	return length_us * 3 / 2;
}

static int64_t remembered_us(const struct pause *pause, int64_t now_us)
{
	return now_us - pause->ended_us <= PAUSE_MEMORY_US ? pause->length_us : 0;
}

bool pauses_add_silence(struct pauses *pauses, int64_t now_us, int64_t length_us,
			int64_t round_trip_us)
{
	int64_t working_us = now_us - length_us - pauses->resumed_us;
	bool lossy = round_trip_us < length_us / 2;
	struct pause *least = pauses->longest;

	pauses->resumed_us = now_us;
	/* A silence that loses frames is a pause only if it is short, and the link mostly works. */
	if (lossy && (length_us > PAUSE_LOSSY_MAX_US || working_us < 10 * length_us))
		return false;
	for (struct pause *each = least; each < pauses->longest + PAUSES_KEPT; each++)
		if (remembered_us(each, now_us) < remembered_us(least, now_us))
			least = each;
	*least = (struct pause){now_us, length_us};
	pauses->count++;
	return true;
}

/* By the second longest, so that a single pause changes nothing. */
int64_t pauses_timeout_us(const struct pauses *pauses, int64_t now_us)
{
	int64_t longest_us = 0, second_us = 0;

	for (unsigned int i = 0; i < MIN(pauses->count, PAUSES_KEPT); i++) {
		int64_t length_us = remembered_us(&pauses->longest[i], now_us);

		second_us = MAX(second_us, MIN(longest_us, length_us));
		longest_us = MAX(longest_us, length_us);
	}
	return MIN(pause_with_margin_us(second_us), LINK_LATE_MAX_US);
}

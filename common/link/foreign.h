/*
 * The part of a link's delay that is not our own queue: other people's traffic, or a longer way.
 *
 * It is found by a hush: no data is sent between two echoes. If the queue is ours alone, the second
 * waits less than the first by the length of the hush, whatever the link's rate. What it waits
 * beyond that is foreign, and sending less would only give our share away.
 */
#pragma once

#include "common/link/delivery.h"

struct foreign {
	double delay_us;
	bool suspected;    /* by the last hush */
	int64_t judged_us; /* when the last hush was */

	int64_t hush_length_us; /* 0 unless one is wanted, or awaits its echoes */
	int64_t hush_from_us, hush_until_us;
	int64_t first_sent_us, first_queue_us; /* of its first echo that came back */
};

void foreign_init(struct foreign *foreign);

/* A share of a queue is a share of the link, so ours may grow to several times the others'. */
static inline double foreign_allowance_us(const struct foreign *foreign)
{
	return 4 * foreign->delay_us;
}

/* Asks for a hush that outlasts this queue, unless there is one already. */
void foreign_test(struct foreign *foreign, int64_t queue_us);

/* Begins or ends a hush. Returns true if an echo must be sent now, to mark that. */
bool foreign_run(struct foreign *foreign, int64_t now_us);

static inline bool foreign_is_hushed(const struct foreign *foreign)
{
	return foreign->hush_length_us > 0 && foreign->hush_from_us != NEVER &&
	       foreign->hush_until_us == NEVER;
}

int64_t foreign_deadline(const struct foreign *foreign);

enum queue_owner {
	QUEUE_UNKNOWN,
	QUEUE_OURS,
	QUEUE_FOREIGN
};

/* After each of the link's samples. One that ends a hush may tell whose most of the queue is. */
enum queue_owner foreign_update(struct foreign *foreign, const struct delivery *delivery);

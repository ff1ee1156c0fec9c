/* Sends that fail after a driver has taken the frame. Workers count them, for the slow thread. */
#pragma once

#include "common/base/util.h"

struct send_errors {
	uint64_t count; /* since the slow thread last looked */
	int cause;      /* the latest errno */
};

static inline void send_errors_add(struct send_errors *errors, unsigned int count, int cause)
{
	STORE(errors->cause, cause);
	__atomic_fetch_add(&errors->count, count, __ATOMIC_RELEASE);
}

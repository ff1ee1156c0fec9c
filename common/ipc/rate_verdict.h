/* What load has shown of a port's `rate_mbps` on one link. */
#pragma once

enum rate_verdict {
	RATE_PLAUSIBLE,
	RATE_ABSENT,
	RATE_TOO_HIGH,
	RATE_TOO_LOW,
};

static inline const char *rate_verdict_name(enum rate_verdict verdict)
{
	static const char *const names[] = {"plausible", "absent", "too high", "too low"};

	return names[verdict];
}

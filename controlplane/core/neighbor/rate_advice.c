#include "controlplane/core/neighbor/rate_advice.h"

#include <stdio.h>

const char *rate_advice(const struct link_findings *findings, char text[RATE_ADVICE_SIZE])
{
	static const struct {
		const char *bound, *remedy;
	} words[] = {
		[RATE_ABSENT] = {"at most", "set it, so that the link is shaped from the start"},
		[RATE_TOO_HIGH] = {"at most", "lower it"},
		[RATE_TOO_LOW] = {"at least", "raise it, unless it is meant as a limit"},
	};

	if (findings->verdict == RATE_PLAUSIBLE)
		return NULL;
	snprintf(text, RATE_ADVICE_SIZE, "rate_mbps is %s: the link has carried %s %.1f Mbit/s; %s",
		 rate_verdict_name(findings->verdict), words[findings->verdict].bound,
		 findings->most_bps / 1e6, words[findings->verdict].remedy);
	return text;
}

/* One run of one scenario. A process can hold only one, because ns-3's state is global. */
#pragma once

#include "tools/radio/outcome.h"
#include "tools/radio/scenario.h"

struct experiment {
	const struct scenario *scenario;
	enum routing routing;
	uint32_t seed;
};

void experiment_run(const struct experiment *experiment, struct outcome *outcome);

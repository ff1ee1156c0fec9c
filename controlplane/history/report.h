/* What went wrong in a stretch of the past, worst first, as docs/doctor.md describes it. */
#pragma once

#include "controlplane/core/base/history_query.h"
#include "controlplane/history/archive.h"

#include <jansson.h>

/* `current` is the minute under way, which ends now. Times are given on the asker's clock. */
json_t *history_report(const struct archive *archive, const struct packed_minute *current,
		       const struct history_query *query);

/*
 * Keeps certificates and revocations on disk, so that a revoked node stays out after a reboot.
 *
 * Each credential is signed, so the file is read from every place that it may be kept in.
 */
#pragma once

#include "common/config/config.h"
#include "controlplane/core/identity/trust.h"

/*
 * The identity that `next` names, with all that is on disk or in `earlier`, which may be NULL.
 * `*trust` is NULL if it names none.
 */
int credentials_load(const struct config *next, const struct trust *earlier, struct trust **trust,
		     struct error *error);

/* Succeeds only if the file will outlast a reboot. */
int credentials_save(const struct trust *trust, int64_t now_us, struct error *error);

/* Saves if there is news. `trust` may be NULL. Returns when to call again. */
int64_t credentials_run(const struct trust *trust, int64_t now_us);

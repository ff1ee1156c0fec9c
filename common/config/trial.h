/*
 * A configuration on trial. A record beside the file holds it, the last confirmed one and a
 * deadline, and so tells every process which is in force, also after a crash or a reboot. Only
 * braidctl writes the record, because the control plane must not choose what the others load.
 */
#pragma once

#include "common/base/json_field.h"

#define TRIAL_SECONDS_MAX 86400

/* In the runtime directory: what the data plane has found that the control plane runs. */
#define RUNNING_FILE "running.json"

enum trial_state {
	TRIAL_NONE, /* the files are in force */
	TRIAL_RUNNING,
	TRIAL_REJECTED, /* until another trial, whatever becomes of the files */
};

struct trial {
	enum trial_state state;
	int64_t ends_us; /* while it runs */
};

/* The configuration in force if the files are not, or else NULL. */
json_t *trial_overrides(const char *file, struct trial *trial);

/* The record, with `confirmed` and `tried` in it, or NULL. */
json_t *trial_read(const char *file);

json_t *trial_make(json_t *confirmed, json_t *tried, int seconds);

/* NULL removes the record. */
int trial_write(const char *file, const json_t *record, struct error *error);

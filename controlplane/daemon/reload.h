/* Taking up a configuration: at the start, by a reload, and at the end of a trial. */
#pragma once

#include "controlplane/daemon/daemon.h"

/* Reads what belongs to the daemon's first configuration: its keys, identity and drains. */
int daemon_load(struct daemon *daemon, struct error *error);

/* Reads the configuration in force and the key again. On failure, the old ones stay. */
int daemon_reload(struct daemon *daemon, struct error *error);

/* The key file or the identity file, if it no longer holds what is in use. Otherwise NULL. */
const char *daemon_edited_secret(const struct daemon *daemon);

/* Keeps the configuration that is on trial. */
int daemon_confirm(struct daemon *daemon, struct error *error);

/* Takes it back if its time is up. Returns when to call again. */
int64_t daemon_end_trial(struct daemon *daemon);

/*
 * Starts the commands of health checks, which may need a privilege: ping needs CAP_NET_RAW. The
 * control plane reads strangers' frames, and so drops its privileges. The launcher is a process
 * that keeps them, and starts no command but those in the configuration file, which it reads
 * itself.
 */
#pragma once

#include "common/config/config.h"

#include <sys/types.h>

/* Call before opening anything, and before reading the key. The launcher ends when we do. */
int launcher_start(const char *config_file, struct config *config, struct error *error);

/* Leaves this process without its capabilities, for good. */
int launcher_drop_privileges(struct error *error);

/* Returns 0 or an errno. The command is the caller's child, and leads a process group. */
int launcher_spawn(const struct check_config *check, bool as_check_user, pid_t *child);

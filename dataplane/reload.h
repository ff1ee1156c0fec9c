/*
 * Follows the control plane's reloads, for the log's levels and the ports. The data plane reads the
 * files itself, and is told only which configuration it should find there.
 *
 * The slow thread closes the ports that go. The main thread then puts the new ones in their places
 * while the workers pause, and the slow thread opens them.
 */
#pragma once

#include "common/config/config.h"

/* Opens the first ports. */
int reload_init(const char *config_file, const struct config *config, struct error *error);

/* For the slow thread. `digest` is the configuration's. */
void reload_follow(uint64_t digest);

/* For each turn of the main thread. Returns whether ports have come or gone. */
bool reload_run(int64_t now_us);

/* For the main thread, when it takes no more turns. */
void reload_stop(void);

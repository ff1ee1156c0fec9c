/*
 * Settings that are valid, but can hardly do what was meant. They cannot be errors, because an
 * earlier release accepted them.
 */
#pragma once

#include "common/config/config.h"

/* A list of lines, each of which names a setting, the cause and the remedy. The caller owns it. */
json_t *config_warnings(const struct config *config);

/* Writes each of them as "FILE: warning: ...". */
void config_log_warnings(const struct config *config, const char *file);

/* The doctor's checks of who can read the key and replace the sockets. */
#pragma once

#include "common/config/config.h"

void doctor_check_access(json_t *findings, const struct config *config, const char *config_file);

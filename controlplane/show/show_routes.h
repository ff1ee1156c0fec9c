/* `show routes`: where each prefix leads, and which are refused. */
#pragma once

#include "controlplane/daemon/daemon.h"

json_t *show_routes(const struct daemon *daemon);

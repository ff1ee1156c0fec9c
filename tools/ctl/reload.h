/* Applies the configuration, for good or on trial. */
#pragma once

#include "tools/ctl/base/ctl.h"

int command_reload(const struct invocation *call);
int command_confirm(const struct invocation *call);

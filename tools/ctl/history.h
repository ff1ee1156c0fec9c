/* `braidctl history`. */
#pragma once

#include "tools/ctl/base/ctl.h"

int command_history(const struct invocation *call);

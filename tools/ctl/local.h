/* Commands that need no running node. */
#pragma once

#include "tools/ctl/base/ctl.h"

int command_keygen(const struct invocation *call);
int command_check(const struct invocation *call);
int command_init(const struct invocation *call);

/* Commands that ask a running node one thing. */
#pragma once

#include "tools/ctl/base/ctl.h"

int command_show(const struct invocation *call);
int command_top(const struct invocation *call);
int command_drain(const struct invocation *call);
int command_forget(const struct invocation *call);
int command_set(const struct invocation *call);
int command_test(const struct invocation *call);
int command_ping(const struct invocation *call);
int command_trace(const struct invocation *call);

/* Commands that go on until they are stopped. */
#pragma once

#include "tools/ctl/base/ctl.h"

int command_monitor(const struct invocation *call);
int command_capture(const struct invocation *call);

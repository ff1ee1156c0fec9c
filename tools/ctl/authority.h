/* The commands that make identities and end them. */
#pragma once

#include "tools/ctl/base/ctl.h"

int command_authority(const struct invocation *call);
int command_revoke(const struct invocation *call);

/* An invitation is one JSON file with all that a new node needs from the mesh, secrets included. */
#pragma once

#include "tools/ctl/base/ctl.h"

int command_invite(const struct invocation *call);
int command_join(const struct invocation *call);

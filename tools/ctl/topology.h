/* The whole mesh, from a survey by the node. */
#pragma once

#include "tools/ctl/base/ctl.h"

int command_show_mesh(const struct invocation *call);

/* Draws the mesh, or a saved NetJSON file. */
#pragma once

#include "tools/ctl/base/ctl.h"

int command_map(const struct invocation *call);

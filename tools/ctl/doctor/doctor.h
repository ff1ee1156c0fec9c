/* Checks a box against its configuration, and gives the remedy for each finding. */
#pragma once

#include "tools/ctl/base/ctl.h"

int command_doctor(const struct invocation *call);

/* Hands the cards of `pci` ports to vfio-pci, which the kernel forgets at every boot. */
#pragma once

#include "tools/ctl/base/ctl.h"

int command_bind(const struct invocation *call);

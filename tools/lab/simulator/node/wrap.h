/*
 * This folder is all that a simulated node does differently from a real one.
 *
 * A line `WRAP(name);` sends the plane's calls of `name` to wrap_name(), which must have the same
 * type, and may call real_name(). meson.build makes the linker's options from these lines.
 */
#pragma once

#include "tools/lab/simulator/world/machine.h"

#define WRAP(name)                                                    \
	extern __typeof__(name) wrap_##name __asm__("__wrap_" #name), \
		real_##name __asm__("__real_" #name)

static inline struct process *this_process(void)
{
	return this_thread->process;
}

static inline struct machine *this_machine(void)
{
	return this_thread->process->machine;
}

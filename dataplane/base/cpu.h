/*
 * Debian builds for SSE4.2. The loops that see every packet are compiled a second time, from the
 * same source, for the CPUs of 2013 and later, and a worker calls the copy that its CPU can run.
 */
#pragma once

#include <rte_cpuflags.h>
#include <stdbool.h>
#include <stdlib.h>

/* Marks a function that only calls the baseline one, which is then compiled into it whole. */
#define AVX2_COPY __attribute__((target("avx2,bmi,bmi2,movbe"), flatten))

/* Chooses between name_avx2() and name_baseline(). */
#define FOR_CPU(worker, name) ((worker)->avx2 ? name##_avx2 : name##_baseline)

/* Keeps a rare case out of both copies, and out of the way of the usual one. */
#define RARE __attribute__((cold, noinline))

/* Has the compiler keep a pointer, which it would otherwise work out again for each use. */
#define IN_REGISTER(pointer) __asm__("" : "+r"(pointer))

static inline bool cpu_has_avx2(void)
{
	return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2") &&
	       rte_cpu_get_flag_enabled(RTE_CPUFLAG_MOVBE) > 0 &&
	       getenv("BRAID_BASELINE_CPU") == NULL;
}

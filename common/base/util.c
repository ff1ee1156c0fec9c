#include "common/base/util.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>

static void *checked(void *memory)
{
	if (memory == NULL) {
		fputs("out of memory\n", stderr);
		abort();
	}
	return memory;
}

bool cpu_has_aes(void)
{
	return __builtin_cpu_supports("aes") && __builtin_cpu_supports("pclmul") &&
	       getenv("BRAID_BASELINE_CPU") == NULL;
}

void keep_memory_secret(void)
{
	prctl(PR_SET_DUMPABLE, 0);
}

void *xcalloc(size_t count, size_t size)
{
	return checked(calloc(MAX(count, 1), size));
}

void *xcalloc_lines(size_t size)
{
	const size_t line = 64, whole = (size / line + 1) * line;

	return memset(checked(aligned_alloc(line, whole)), 0, whole);
}

void *xrealloc(void *old, size_t size)
{
	return checked(realloc(old, MAX(size, 1)));
}

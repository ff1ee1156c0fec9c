#include "util.h"

#include <stdio.h>
#include <stdlib.h>

static void *checked(void *memory)
{
	if (memory == NULL) {
		fputs("out of memory\n", stderr);
		abort();
	}
	return memory;
}

void *xcalloc(size_t count, size_t size)
{
	return checked(calloc(MAX(count, 1), size));
}

void *xrealloc(void *old, size_t size)
{
	return checked(realloc(old, MAX(size, 1)));
}

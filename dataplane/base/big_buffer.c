#include "dataplane/base/big_buffer.h"

#include <rte_common.h>
#include <sys/mman.h>

#define HUGEPAGE_SIZE ((size_t)2 << 20)

void *big_buffer_map(size_t size)
{
	char *start = mmap(NULL, size + HUGEPAGE_SIZE, PROT_READ | PROT_WRITE,
			   MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	size_t skipped = -(uintptr_t)start % HUGEPAGE_SIZE;

	if (start == MAP_FAILED)
		return NULL;
	munmap(start, skipped);
	munmap(start + skipped + size, HUGEPAGE_SIZE - skipped);
	madvise(start + skipped, size, MADV_HUGEPAGE);
	return start + skipped;
}

void big_buffer_unmap(void *memory, size_t size)
{
	if (memory != NULL)
		munmap(memory, size);
}

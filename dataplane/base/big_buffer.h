/* Large buffers for a node that has no reserved hugepages. */
#pragma once

#include <stddef.h>

/*
 * Zeroed memory that the kernel backs with transparent hugepages if it can: a start then takes a
 * few page faults instead of thousands, and packets miss the TLB less. NULL on failure.
 */
void *big_buffer_map(size_t size);
void big_buffer_unmap(void *memory, size_t size);

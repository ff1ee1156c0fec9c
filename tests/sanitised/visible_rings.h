/* Included first in ThreadSanitizer's builds, which follow C11's atomics but not x86's ordering. */
#pragma once

#if __has_include(<rte_pause.h>)
#define RTE_USE_C11_MEM_MODEL

#include <rte_config.h>
#include <rte_pause.h>

/* A producer waits for the one before it, and so must pass that one's slots on with its own. */
#define rte_wait_until_equal_32(word, value, order) \
	rte_wait_until_equal_32(word, value, __ATOMIC_ACQUIRE)
#endif

/* Counters that one thread writes, and others read with LOAD(). */
#pragma once

#include "common/base/util.h"

/* One plain instruction. GCC does not make that of a STORE(), and reloads other memory around it.
 */
#ifdef __clang__
#define COUNT(word, more) STORE(word, LOAD(word) + (more))
#else
#define COUNT(word, more) __asm__("add %1, %0" : "+m"(word) : "r"((__typeof__(word))(more)) : "cc")
#endif

/* For a counter that several threads write. It takes some twenty cycles. */
#define COUNT_SHARED(word, more) __atomic_fetch_add(&(word), more, __ATOMIC_RELAXED)

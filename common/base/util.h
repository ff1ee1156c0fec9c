/* Small things that every part uses. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>
#include <sys/param.h>

#define ARRAY_SIZE(array) (sizeof(array) / sizeof((array)[0]))
#define CLAMP(value, low, high) MIN(MAX(value, low), high)
#define PRINTF_LIKE(format_at) __attribute__((format(printf, format_at, (format_at) + 1)))

/* Forces a vector into memory, where its lanes are cheaper to read than by extraction. */
#define IN_MEMORY(variable) __asm__("" : "+m"(variable))

/* For a word that another thread reads or writes, where no other memory depends on it. */
#define LOAD(word) __atomic_load_n(&(word), __ATOMIC_RELAXED)
#define STORE(word, value) __atomic_store_n(&(word), value, __ATOMIC_RELAXED)

/* For a pointer or an index: what it leads to is complete before it can be seen. */
#define LOAD_ACQUIRE(word) __atomic_load_n(&(word), __ATOMIC_ACQUIRE)
#define STORE_RELEASE(word, value) __atomic_store_n(&(word), value, __ATOMIC_RELEASE)

/* Times are microseconds on a monotonic clock, signed so that differences are too. */
#define MSEC INT64_C(1000)
#define SEC INT64_C(1000000)
#define NEVER (INT64_MAX / 2)
#define LONG_AGO (-NEVER)

/* Zeroed memory. Every table is bounded, so running out is fatal rather than handled. */
void *xcalloc(size_t count, size_t size) __attribute__((returns_nonnull));
/* The same, in cache lines that nothing else shares. */
void *xcalloc_lines(size_t size) __attribute__((returns_nonnull));
void *xrealloc(void *old, size_t size) __attribute__((returns_nonnull));

/* A new struct with these initialisers, to be freed with free(). */
#define NEW(type, ...) \
	((type *)memcpy(xcalloc(1, sizeof(type)), &(type){__VA_ARGS__}, sizeof(type)))

/* Whether AES-GCM is fast here. BRAID_BASELINE_CPU in the environment says that it is not. */
bool cpu_has_aes(void);

/* Keeps this process out of core dumps, and its memory from other processes of its user. */
void keep_memory_secret(void);

/* The SplitMix64 finaliser: every input bit reaches every output bit. */
static inline uint64_t mix64(uint64_t x)
{
	x = (x ^ (x >> 30)) * UINT64_C(0xbf58476d1ce4e5b9);
	x = (x ^ (x >> 27)) * UINT64_C(0x94d049bb133111eb);
	return x ^ (x >> 31);
}

/* A seeded generator for jitter and tests. Not for secrets. */
static inline uint64_t random_next(uint64_t *state)
{
	return mix64(*state += UINT64_C(0x9e3779b97f4a7c15));
}

/* Uniform in [0, 1). */
static inline double random_unit(uint64_t *state)
{
	return (double)(random_next(state) >> 11) * 0x1p-53;
}

struct rate_limit {
	double per_second, burst;
};

/* A token bucket. All zeroes is a full one. */
struct budget {
	double spent;
	int64_t updated_us;
};

static inline double budget_spent(const struct budget *budget, int64_t now_us,
				  struct rate_limit limit)
{
	return MAX(budget->spent - (double)(now_us - budget->updated_us) * limit.per_second / SEC,
		   0);
}

/* Pays even if that overdraws the bucket, for a cost that is known only afterwards. */
static inline void budget_charge(struct budget *budget, int64_t now_us, double cost,
				 struct rate_limit limit)
{
	*budget = (struct budget){budget_spent(budget, now_us, limit) + cost, now_us};
}

static inline bool budget_take(struct budget *budget, int64_t now_us, double cost,
			       struct rate_limit limit)
{
	*budget = (struct budget){budget_spent(budget, now_us, limit), now_us};
	if (budget->spent + cost > limit.burst)
		return false;
	budget->spent += cost;
	return true;
}

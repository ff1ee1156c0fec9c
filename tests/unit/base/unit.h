/* What every unit test includes. */
#pragma once

#include "common/base/util.h"

#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#define TEST(name) static void name(void **state __attribute__((unused)))

#define assert_near(value, expected, tolerance)                            \
	do {                                                               \
		double got = (value), wanted = (expected);                 \
		if (!(fabs(got - wanted) <= (tolerance)))                  \
			fail_msg("%s is %g, not %g", #value, got, wanted); \
	} while (0)

#define RUN(...)                                                  \
	int main(void)                                            \
	{                                                         \
		const struct CMUnitTest tests[] = {__VA_ARGS__};  \
		return cmocka_run_group_tests(tests, NULL, NULL); \
	}
#define T cmocka_unit_test

static inline unsigned int below(uint64_t *random, unsigned int limit)
{
	return random_next(random) % MAX(limit, 1);
}

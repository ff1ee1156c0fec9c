/* One plain line for the operator: logged now, or handed to the caller as an error. */
#pragma once

#include "common/base/util.h"

struct error {
	char text[768];
};

/* Returns -1, so that a failure reads `return error_set(...)`. */
int error_set(struct error *error, const char *format, ...) PRINTF_LIKE(2);

/* Writes "program: text" to stderr. Control characters in users' text become '?'. */
void log_line(const char *format, ...) PRINTF_LIKE(1);

/* The doctor's findings: a JSON array, each with a level and a remedy. */
#pragma once

#include "common/base/util.h"

#include <jansson.h>

#define PROBLEM "problem"
#define ADVICE "advice"

/* Takes the remedy. */
void find(json_t *findings, const char *level, json_t *remedy, const char *format, ...)
	PRINTF_LIKE(4);

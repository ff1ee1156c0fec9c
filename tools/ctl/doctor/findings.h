/* The doctor's findings: a JSON array, each with a level and a remedy. */
#pragma once

#include "common/base/util.h"

#include <jansson.h>

#define PROBLEM "problem"
#define ADVICE "advice"

/* Takes the remedy. */
void find(json_t *findings, const char *level, json_t *remedy, const char *format, ...)
	PRINTF_LIKE(4);

/* Adds the first few of one kind, and counts the rest. Takes `found`. `kind` is a plural. */
void find_some(json_t *findings, json_t *found, const char *kind);

/* The text under the key, or "". */
const char *text_at(const json_t *object, const char *key);

/* The frames in tests/released. */
#pragma once

#include "common/wire/wire.h"
#include "tests/unit/base/unit.h"

#include <sodium.h>
#include <stdio.h>

static inline size_t released_frame(const char *release, const char *name, uint8_t frame[FRAME_MAX])
{
	char path[64], label[64], digits[4096];
	size_t size = 0;
	FILE *file;

	snprintf(path, sizeof(path), "released/%s/frames.txt", release);
	file = fopen(path, "re");
	assert_non_null(file);
	while (size == 0 && fscanf(file, "%63s %4095s", label, digits) == 2)
		if (strcmp(label, name) == 0)
			sodium_hex2bin(frame, FRAME_MAX, digits, strlen(digits), NULL, &size, NULL);
	fclose(file);
	assert_true(size > 0);
	return size;
}

/* Text files as people save them: UTF-8 or UTF-16, with or without a byte-order mark. */
#pragma once

#include "common/base/log.h"

#include <stdio.h>
#include <sys/types.h>

#define TEXT_FILE_MAX_BYTES (4 << 20)

/* The file as plain UTF-8, for the caller to free, or NULL. */
char *text_file_load(const char *file, size_t *size, struct error *error);
char *text_file_load_up_to(const char *file, size_t most_bytes, size_t *size, struct error *error);

typedef void file_printer(FILE *out, const void *content);

/* A power cut leaves the old file or the new one. */
int file_replace(const char *file, mode_t mode, file_printer *print, const void *content,
		 struct error *error);

/* It is no failure if there is none. */
int file_remove(const char *file, struct error *error);

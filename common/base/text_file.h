/* Text files as people save them: UTF-8 or UTF-16, with or without a byte-order mark. */
#pragma once

#include "common/base/log.h"

#define TEXT_FILE_MAX_BYTES (4 << 20)

/* The file as plain UTF-8, for the caller to free, or NULL. */
char *text_file_load(const char *file, size_t *size, struct error *error);
char *text_file_load_up_to(const char *file, size_t most_bytes, size_t *size, struct error *error);

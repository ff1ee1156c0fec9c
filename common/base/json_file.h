/* JSON files, with errors that say what to change. */
#pragma once

#include "common/base/text_file.h"

#include <jansson.h>

/* NULL on failure, with the file, the line and the cause. A key given twice is a failure. */
json_t *json_file_load(const char *file, struct error *error);
json_t *json_file_parse(const char *file, const char *text, size_t size, struct error *error);

/* With a higher limit on its size: a community's map of 2,000 nodes takes 4 MB. */
json_t *json_file_load_large(const char *file, struct error *error);

/* A file_printer. */
void json_file_print(FILE *out, const void *json);

/* As file_replace(), and every user may read it. */
int json_file_save(const char *file, const json_t *json, struct error *error);

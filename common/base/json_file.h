/* JSON files, with errors that say what to change. */
#pragma once

#include "common/base/log.h"

#include <jansson.h>

/* NULL on failure, with the file, the line and the cause. A key given twice is a failure. */
json_t *json_file_load(const char *file, struct error *error);
json_t *json_file_parse(const char *file, const char *text, size_t size, struct error *error);

/* With a higher limit on its size: a community's map of 2,000 nodes takes 4 MB. */
json_t *json_file_load_mesh(const char *file, struct error *error);

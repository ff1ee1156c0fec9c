/* A configuration as it is written: braid.json, and the files in braid.d beside it. */
#pragma once

#include "common/base/json_field.h"

/* `path` if it is absolute, and else that path from the file's directory. For the caller to free.
 */
char *path_beside(const char *file, const char *path);

/*
 * The document's file with the others merged into it, or NULL. This also sets the document's
 * origins, which the caller frees in either case.
 */
json_t *config_files_load(struct document *document);

/* The same for a document that is in memory. A failure is the document's. */
void config_parts_merge(struct field root);

/* The same for any two documents that are equal. */
uint64_t config_digest(const json_t *json);

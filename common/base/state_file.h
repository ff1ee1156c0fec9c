/* Memory that outlasts the process: a sparse file in the runtime directory. */
#pragma once

#include <stddef.h>

/*
 * What the file held if it has this size, and else zeroes. If the file cannot be used, that is
 * logged and the memory is the process's own. So is any page that the file system later has no
 * room for. A process may have one such file.
 */
void *state_file_map(const char *runtime_dir, const char *name, size_t size);

/* Logs, once, that a page has found no room. */
void state_file_report(void);

/*
 * The node's files that outlast a reboot. Each goes in the first of these that can be written: the
 * service's state directory, the configuration's folder, and runtime_dir. Its name ends in the id.
 */
#pragma once

#include "common/base/text_file.h"
#include "common/config/config.h"

#include <limits.h>

enum place {
	PLACE_STATE,
	PLACE_CONFIG,
	PLACE_RUNTIME,
	PLACE_COUNT
};

void kept_init(const char *config_file, const struct config *config);

/* False if there is no such place. */
bool kept_path(const char *name, enum place place, char path[PATH_MAX]);

/* The newest copy. False if there is none. */
bool kept_find(const char *name, char path[PATH_MAX]);

/* Succeeds only if the file will outlast a reboot. */
int kept_save(const char *name, mode_t mode, file_printer *print, const void *content,
	      struct error *error);
void kept_remove(const char *name);

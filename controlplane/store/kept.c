#include "controlplane/store/kept.h"

#include "common/config/files.h"

#include <stdlib.h>
#include <sys/stat.h>

static char directories[PLACE_COUNT][PATH_MAX];
static uint16_t self;

void kept_init(const char *config_file, const struct config *config)
{
	char *beside = path_beside(config_file, ".");

	snprintf(directories[PLACE_STATE], PATH_MAX, "%s", getenv("STATE_DIRECTORY") ?: "");
	snprintf(directories[PLACE_CONFIG], PATH_MAX, "%.*s", (int)MAX(strlen(beside), 3) - 2,
		 beside);
	snprintf(directories[PLACE_RUNTIME], PATH_MAX, "%s", config->runtime_dir);
	self = config->id;
	free(beside);
}

bool kept_path(const char *name, enum place place, char path[PATH_MAX])
{
	return directories[place][0] != '\0' &&
	       snprintf(path, PATH_MAX, "%s/%s-%u", directories[place], name, self) < PATH_MAX;
}

bool kept_find(const char *name, char path[PATH_MAX])
{
	enum place newest = PLACE_COUNT;
	time_t newest_time = 0;
	struct stat status;

	for (enum place place = 0; place < PLACE_COUNT; place++) {
		if (!kept_path(name, place, path) || stat(path, &status) < 0 ||
		    (newest != PLACE_COUNT && status.st_mtime <= newest_time))
			continue;
		newest = place;
		newest_time = status.st_mtime;
	}
	return newest != PLACE_COUNT && kept_path(name, newest, path);
}

int kept_save(const char *name, mode_t mode, file_printer *print, const void *content,
	      struct error *error)
{
	char path[PATH_MAX];
	struct error cause;
	int result = 0;

	for (enum place place = 0; place < PLACE_COUNT; place++) {
		if (!kept_path(name, place, path))
			continue;
		if (file_replace(path, mode, print, content, &cause) == 0)
			return place == PLACE_RUNTIME ? -1 : 0;
		if (result == 0)
			result = error_set(error, "%s, so a reboot may forget it", cause.text);
	}
	return -1;
}

void kept_remove(const char *name)
{
	char path[PATH_MAX];
	struct error error;

	for (enum place place = 0; place < PLACE_COUNT; place++)
		if (kept_path(name, place, path) && file_remove(path, &error) < 0)
			log_error(daemon, "%s", error.text);
}

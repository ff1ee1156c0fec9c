#include "common/config/files.h"

#include "common/base/json_file.h"

#include <dirent.h>
#include <errno.h>
#include <fnmatch.h>
#include <stdlib.h>
#include <sys/stat.h>

#define DIRECTORY "braid.d"

char *path_beside(const char *file, const char *path)
{
	const char *slash = strrchr(file, '/');
	int directory = path[0] == '/' || slash == NULL ? 0 : (int)(slash + 1 - file);
	size_t size = directory + strlen(path) + 1;
	char *joined = xcalloc(size, 1);

	snprintf(joined, size, "%.*s%s", directory, file, path);
	return joined;
}

static int is_part(const struct dirent *entry)
{
	return fnmatch("*.json", entry->d_name, FNM_PERIOD) == 0;
}

/* The directory, and then the paths of its files in order. NULL if it cannot be read. */
static json_t *list_parts(const char *file, struct error *error)
{
	char *directory = path_beside(file, DIRECTORY), path[PATH_MAX];
	struct dirent **entries = NULL;
	const int count = scandir(directory, &entries, is_part, alphasort);
	json_t *paths = NULL;

	if (count >= 0 || errno == ENOENT)
		paths = json_pack("[o]", json_string_nocheck(directory));
	else
		error_set(error, "%s: %s", directory, strerror(errno));
	for (int i = 0; i < count; i++) {
		snprintf(path, sizeof(path), "%s/%s", directory, entries[i]->d_name);
		json_array_append_new(paths, json_string_nocheck(path));
		free(entries[i]);
	}
	free(entries);
	free(directory);
	return paths;
}

static void merge(struct field into, struct field part) /* NOLINT(misc-no-recursion) */
{
	const char *key;
	json_t *value;
	size_t i;

	if (json_is_array(into.value) && json_is_array(part.value)) {
		json_array_foreach(part.value, i, value)
			field_append(into, value, part.file, i);
	} else if (json_is_object(into.value) && json_is_object(part.value)) {
		json_object_foreach(part.value, key, value) {
			if (json_object_get(into.value, key) == NULL)
				field_insert(into, key, value, part.file);
			else
				merge(field_member(into, key), field_member(part, key));
		}
	} else {
		field_fail(part, "is also set in %s; keep it in one of the two", into.file);
	}
}

/* Opening a FIFO would wait for a writer. */
static json_t *load_part(const char *file, struct error *error)
{
	struct stat status;

	if (stat(file, &status) < 0 || S_ISREG(status.st_mode))
		return json_file_load(file, error);
	error_set(error, "%s: not a regular file; move it out of " DIRECTORY, file);
	return NULL;
}

static void add_part(struct field root, const char *file)
{
	struct document *document = root.document;
	const struct field part = {document, load_part(file, document->error), .file = file};

	document->failed |= part.value == NULL;
	if (field_object(part, NULL) && field_object(root, NULL))
		merge(root, part);
	json_decref(part.value);
}

void config_parts_merge(struct field root)
{
	json_t *paths = list_parts(root.file, root.document->error);

	root.document->failed |= paths == NULL;
	for (size_t i = 1; i < json_array_size(paths) && !root.document->failed; i++)
		add_part(root, json_string_value(json_array_get(paths, i)));
	json_decref(paths);
}

json_t *config_files_load(struct document *document)
{
	json_t *json = json_file_load(document->file, document->error);

	if (json != NULL)
		config_parts_merge(field_root(document, json));
	if (!document->failed)
		return json;
	json_decref(json);
	return NULL;
}

static int add_to_digest(const char *text, size_t size, void *context)
{
	uint64_t *digest = context;

	for (size_t i = 0; i < size; i++)
		*digest = mix64(*digest + 1 + (uint8_t)text[i]);
	return 0;
}

uint64_t config_digest(const json_t *json)
{
	uint64_t digest = 0;

	json_dump_callback(json, add_to_digest, &digest, JSON_COMPACT | JSON_SORT_KEYS);
	return digest;
}

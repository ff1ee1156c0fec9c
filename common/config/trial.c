#include "common/config/trial.h"

#include "common/base/json_file.h"
#include "common/base/service.h"
#include "common/base/text_file.h"

#include <linux/limits.h>
#include <stdlib.h>

static const char *record_path(const char *file, char path[PATH_MAX])
{
	snprintf(path, PATH_MAX, "%s.trial", file);
	return path;
}

static json_t *boot_id(void)
{
	size_t size = 0;
	char *text = text_file_load_up_to("/proc/sys/kernel/random/boot_id", 64, &size,
					  &(struct error){""});
	json_t *id = json_stringn(text != NULL ? text : "", size > 0 ? size - 1 : 0);

	free(text);
	return id;
}

json_t *trial_read(const char *file)
{
	char path[PATH_MAX];

	return json_file_load_large(record_path(file, path), &(struct error){""});
}

json_t *trial_make(json_t *confirmed, json_t *tried, int seconds)
{
	return json_pack("{so sI sO sO}", "boot", boot_id(), "ends_monotonic_us",
			 (json_int_t)clock_now_us() + seconds * SEC, "confirmed", confirmed,
			 "tried", tried);
}

int trial_write(const char *file, const json_t *record, struct error *error)
{
	char path[PATH_MAX];

	record_path(file, path);
	return record != NULL ? json_file_save(path, record, error) : file_remove(path, error);
}

json_t *trial_overrides(const char *file, struct trial *trial)
{
	json_t *record = trial_read(file), *boot, *in_force;

	*trial = (struct trial){TRIAL_NONE};
	if (record == NULL)
		return NULL;
	boot = boot_id();
	trial->ends_us = json_integer_value(json_object_get(record, "ends_monotonic_us"));
	if (json_equal(boot, json_object_get(record, "boot")) && clock_now_us() < trial->ends_us) {
		trial->state = TRIAL_RUNNING;
		in_force = json_incref(json_object_get(record, "tried"));
	} else {
		trial->state = TRIAL_REJECTED;
		in_force = json_incref(json_object_get(record, "confirmed"));
	}
	json_decref(boot);
	json_decref(record);
	return in_force;
}

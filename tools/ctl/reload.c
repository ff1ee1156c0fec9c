#include "tools/ctl/reload.h"

#include "common/base/json_file.h"
#include "common/config/files.h"

#include <inttypes.h>
#include <limits.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

/* Takes the request. Returns 1, with the error set, if it was carried out but for a port. */
static int ask(const struct invocation *call, json_t *request, struct error *error)
{
	json_t *answer = client_try(call, request, error);
	const char *fault = json_string_value(json_object_get(answer, "ports_fault"));
	const int result = answer == NULL ? -1 : fault != NULL;

	if (fault != NULL)
		error_set(error, "the configuration is in force, but %s", fault);
	json_decref(answer);
	return result;
}

/* As the data plane has written it, since the control plane is not to say what root loads. */
static json_t *read_running(const char *runtime_dir, struct error *error)
{
	struct stat directory, file;
	char path[PATH_MAX];

	snprintf(path, sizeof(path), "%s/" RUNNING_FILE, runtime_dir);
	if (stat(runtime_dir, &directory) == 0 && lstat(path, &file) == 0 &&
	    (file.st_uid == 0 || file.st_uid == directory.st_uid))
		return json_file_load_large(path, error);
	error_set(error, "there is no %s to return to: a trial needs both planes to be running",
		  path);
	return NULL;
}

static int try_files(const struct invocation *call, const struct config *written,
		     const json_t *record, struct error *error)
{
	const int seconds = (int)option_number(call, OPTION_confirm, TRIAL_SECONDS_MAX);
	json_t *confirmed = record != NULL ? json_incref(json_object_get(record, "confirmed"))
					   : read_running(written->runtime_dir, error);
	json_t *next = confirmed != NULL ? trial_make(confirmed, written->json, seconds) : NULL;
	char digest[17];
	int result = next != NULL ? trial_write(call->config_file, next, error) : -1;

	if (result == 0) {
		snprintf(digest, sizeof(digest), "%" PRIx64, config_digest(confirmed));
		result = ask(call, json_pack("{ss ss}", "command", "try", "confirmed", digest),
			     error);
	}
	if (result >= 0)
		printf("On trial. Run `braidctl confirm` within %d s, or the node returns to the "
		       "last confirmed configuration.\n",
		       seconds);
	json_decref(confirmed);
	json_decref(next);
	return result;
}

/* On failure, the record of a trial is as it was. */
static int reload_on_trial(const struct invocation *call, struct error *error)
{
	struct config *written = config_load(call->config_file, error);
	json_t *record;
	int result;

	if (written == NULL) {
		const struct error cause = *error;

		return error_set(error, "%s; the running configuration stays", cause.text);
	}
	record = trial_read(call->config_file);
	result = try_files(call, written, record, error);
	if (result < 0)
		trial_write(call->config_file, record, &(struct error){""});
	json_decref(record);
	config_free(written);
	return result;
}

/* Nothing tells a correction from an unrelated edit, so only a trial may follow one that failed. */
static int reload(const struct invocation *call, struct error *error)
{
	struct trial trial;

	if (call->given[OPTION_confirm] > 0)
		return reload_on_trial(call, error);
	json_decref(trial_overrides(call->config_file, &trial));
	if (trial.state == TRIAL_RUNNING)
		return error_set(error,
				 "a configuration is on trial: run `braidctl confirm` first, "
				 "or reload with --confirm");
	if (trial.state == TRIAL_REJECTED)
		return error_set(error,
				 "a trial was not confirmed, so the last confirmed configuration "
				 "stays: correct the files, and reload with --confirm; or, to do "
				 "without a trial, remove %s.trial first",
				 call->config_file);
	return ask(call, json_pack("{ss}", "command", "reload"), error);
}

int command_reload(const struct invocation *call)
{
	struct error error;

	return exit_status(reload(call, &error), &error);
}

static void warn_if_edited(const char *file)
{
	struct config *written = config_load(file, &(struct error){""});
	json_t *record = trial_read(file);

	if (record != NULL &&
	    (written == NULL || !json_equal(written->json, json_object_get(record, "tried"))))
		log_line(
			"warning: the files were edited during the trial, and that is not what you "
			"have confirmed; the next reload or restart applies it, so try it with "
			"`braidctl reload --confirm 60`");
	json_decref(record);
	config_free(written);
}

static int confirm(const struct invocation *call, struct error *error)
{
	char *directory = path_beside(call->config_file, ".");
	const bool may_write = access(directory, W_OK) == 0;

	free(directory);
	if (!may_write)
		return error_set(error, "may not write beside %s: run this as root",
				 call->config_file);
	if (ask(call, json_pack("{ss}", "command", "confirm"), error) < 0)
		return -1;
	warn_if_edited(call->config_file);
	return trial_write(call->config_file, NULL, error);
}

int command_confirm(const struct invocation *call)
{
	struct error error;

	return exit_status(confirm(call, &error), &error);
}

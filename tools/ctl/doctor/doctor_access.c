#include "tools/ctl/doctor/doctor_access.h"

#include "common/base/service.h"
#include "common/ipc/accounts.h"
#include "controlplane/store/keyfile.h"
#include "tools/ctl/doctor/findings.h"

#include <errno.h>
#include <grp.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static json_t *protect(const char *file)
{
	if (service_user() == NO_USER)
		return json_sprintf("chmod 600 %s", file);
	return json_sprintf("chown " SERVICE_USER ":root %s && chmod 400 %s", file, file);
}

/* A listed member other than the service's own user, or NULL. */
static const char *other_member(gid_t id)
{
	const struct group *group = getgrgid(id);

	for (size_t i = 0; group != NULL && group->gr_mem[i] != NULL; i++)
		if (strcmp(group->gr_mem[i], SERVICE_USER) != 0)
			return group->gr_mem[i];
	return NULL;
}

static bool service_can_read(const struct stat *status)
{
	if (status->st_uid == service_user())
		return status->st_mode & S_IRUSR;
	return status->st_gid == group_named(SERVICE_GROUP) && (status->st_mode & S_IRGRP);
}

/* Only the default configuration is known to be run by the unit, as the service's user. */
static void check_key_readers(json_t *findings, const char *file, bool is_the_units)
{
	struct stat status;
	const char *member;

	if (stat(file, &status) < 0)
		return;
	member = status.st_mode & S_IRGRP ? other_member(status.st_gid) : NULL;
	if (status.st_mode & (S_IRWXO | S_IWGRP))
		find(findings, PROBLEM, protect(file),
		     "other users can read or change the key in %s", file);
	else if (member != NULL)
		find(findings, PROBLEM, protect(file),
		     "%s can read the key in %s, through its group", member, file);
	else if (is_the_units && service_user() != NO_USER && !service_can_read(&status) &&
		 status.st_uid == 0)
		find(findings, PROBLEM, protect(file),
		     "the control plane's user cannot read the key in %s", file);
	else if ((status.st_mode & S_IRGRP) && status.st_gid == group_named(SERVICE_GROUP))
		find(findings, ADVICE, protect(file),
		     "whoever joins the group " SERVICE_GROUP " can read the key in %s", file);
}

static void check_key_contents(json_t *findings, const char *file)
{
	struct keyring keyring;
	struct error error;

	/* An operator is not meant to have access. */
	if (access(file, R_OK) < 0 && errno == EACCES)
		return;
	if (keyfile_load(file, &keyring, &error) < 0)
		find(findings, PROBLEM, json_sprintf("put the mesh's key in %s", file), "%s",
		     error.text);
	else if (keyring.count > 1)
		find(findings, ADVICE,
		     json_string("remove the old key once every node has the new one"),
		     "%s holds two keys", file);
}

static void check_runtime_dir(json_t *findings, const char *directory)
{
	struct stat status;

	if (stat(directory, &status) == 0 && (status.st_mode & (S_IWGRP | S_IWOTH)) &&
	    !(status.st_mode & S_ISVTX))
		find(findings, ADVICE,
		     json_sprintf("chmod 1775 %s, and set that RuntimeDirectoryMode in any copy of "
				  "the data plane's unit",
				  directory),
		     "the group of %s can replace its sockets", directory);
}

void doctor_check_access(json_t *findings, const struct config *config, const char *config_file)
{
	check_key_contents(findings, config->key_file);
	check_key_readers(findings, config->key_file,
			  strcmp(config_file, DEFAULT_CONFIG_FILE) == 0);
	check_runtime_dir(findings, config->runtime_dir);
}

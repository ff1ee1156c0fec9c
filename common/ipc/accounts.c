#include "common/ipc/accounts.h"

#include <grp.h>
#include <pwd.h>
#include <stddef.h>

uid_t service_user(void)
{
	const struct passwd *user = getpwnam(SERVICE_USER);

	return user != NULL ? user->pw_uid : NO_USER;
}

gid_t group_named(const char *name)
{
	const struct group *group = getgrnam(name);

	return group != NULL ? group->gr_gid : NO_GROUP;
}

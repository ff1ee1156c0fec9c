#include "controlplane/launcher/check_user.h"

#include "common/base/log.h"

#include <errno.h>
#include <linux/capability.h>
#include <linux/securebits.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Debian reserves this id, and gives it to no account. */
#define SPARE_USER 65533

static bool entered;
static int securebits, dumpable;

uid_t check_user(void)
{
	return geteuid() != 0 ? geteuid() : SPARE_USER;
}

/* Only ambient capabilities outlast an exec by a user other than root. */
static void pass_on_capabilities(bool all)
{
	struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
	struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = {0};

	syscall(SYS_capget, &header, sets);
	for (size_t i = 0; i < ARRAY_SIZE(sets); i++)
		sets[i].inheritable = all ? sets[i].permitted : 0;
	syscall(SYS_capset, &header, sets);
	for (unsigned long capability = 0; all && capability <= CAP_LAST_CAP; capability++)
		prctl(PR_CAP_AMBIENT, PR_CAP_AMBIENT_RAISE, capability, 0, 0);
}

void check_user_enter(void)
{
	static bool complained;

	entered = geteuid() == 0;
	if (!entered)
		return;
	securebits = prctl(PR_GET_SECUREBITS);
	dumpable = prctl(PR_GET_DUMPABLE);
	pass_on_capabilities(true);
	if (prctl(PR_SET_SECUREBITS, securebits | SECBIT_NO_SETUID_FIXUP) == 0 &&
	    setresuid(SPARE_USER, SPARE_USER, 0) == 0)
		return;
	if (!complained)
		log_warning(check,
			    "cannot run checks as user %d (%s), so they may pass through another "
			    "gateway: bind them to the uplink, as `ping -I` does",
			    SPARE_USER, strerror(errno));
	complained = true;
}

void check_user_leave(void)
{
	if (!entered)
		return;
	if (setresuid(0, 0, 0) < 0)
		log_error(check, "cannot become root again: %s", strerror(errno));
	prctl(PR_SET_SECUREBITS, securebits);
	prctl(PR_SET_DUMPABLE, dumpable);
	pass_on_capabilities(false);
}

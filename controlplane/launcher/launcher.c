#include "controlplane/launcher/launcher.h"

#include "controlplane/launcher/check_user.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/capability.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

/*
 * The unit grants none of these. Whoever starts the control plane with them may need them later:
 * for metrics on a low port, to reload files that another user owns, and to end a check of
 * check_user().
 */
#define KEPT_IF_HELD                                                            \
	(CAP_TO_MASK(CAP_NET_BIND_SERVICE) | CAP_TO_MASK(CAP_DAC_READ_SEARCH) | \
	 CAP_TO_MASK(CAP_KILL))

struct request {
	uint64_t fingerprint;
	uint64_t as_check_user;
};

struct launched {
	pid_t child; /* 0 if there is none to wait for */
	int failure;
};

static int launcher = -1;

/* A request names its command by this, so it can only choose among the file's commands. */
static uint64_t fingerprint(const struct check_config *check)
{
	uint64_t hash = 0;

	for (size_t i = 0; check->command[i] != NULL; i++)
		for (size_t j = 0, length = strlen(check->command[i]); j <= length; j++)
			hash = mix64(hash + 1 + (uint8_t)check->command[i][j]);
	return hash;
}

static const struct check_config *find(const struct config *config, uint64_t wanted)
{
	for (unsigned int i = 0; config != NULL && i < config->check_count; i++)
		if (fingerprint(&config->checks[i]) == wanted)
			return &config->checks[i];
	return NULL;
}

/* No shell is involved. The command gets a process group, so that all of it can be ended. */
static _Noreturn void become(const struct check_config *check, int report)
{
	int null = open("/dev/null", O_RDWR | O_CLOEXEC), failure;
	sigset_t none;

	setpgid(0, 0);
	for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
		dup2(null, fd);
	for (int number = 1; number < NSIG; number++)
		signal(number, SIG_DFL);
	sigemptyset(&none);
	sigprocmask(SIG_SETMASK, &none, NULL);
	execvp(check->command[0], (char *const *)check->command);
	failure = errno;
	_exit(write(report, &failure, sizeof(failure)) < 0 ? 126 : 127);
}

static struct launched launch(const struct check_config *check)
{
	struct launched result = {0};
	int report[2];
	pid_t child;

	if (pipe2(report, O_CLOEXEC) < 0)
		return (struct launched){.failure = errno};
	/* A fork, whose child is the control plane's to wait for. */
	child = (pid_t)syscall(SYS_clone, CLONE_PARENT | SIGCHLD, NULL, NULL, NULL, NULL);
	if (child == 0)
		become(check, report[1]);
	result =
		child < 0 ? (struct launched){.failure = errno} : (struct launched){.child = child};
	close(report[1]);
	if (read(report[0], &result.failure, sizeof(result.failure)) < 0)
		result.failure = errno;
	close(report[0]);
	return result;
}

static _Noreturn void serve(int socket, const char *config_file, struct config *config)
{
	struct request request;

	prctl(PR_SET_NAME, "braid-checks");
	while (recv(socket, &request, sizeof(request), 0) == sizeof(request)) {
		const struct check_config *check = find(config, request.fingerprint);
		struct launched result = {.failure = EPERM};
		struct error error;

		/* The control plane has reloaded the file. */
		if (check == NULL) {
			struct config *next = config_load_in_force(config_file, &error);

			check = find(next, request.fingerprint);
			config_free(check != NULL ? config : next);
			config = check != NULL ? next : config;
		}
		if (request.as_check_user)
			check_user_enter();
		if (check != NULL)
			result = launch(check);
		if (request.as_check_user)
			check_user_leave();
		send(socket, &result, sizeof(result), MSG_NOSIGNAL);
	}
	_exit(EXIT_SUCCESS);
}

int launcher_start(const char *config_file, struct config *config, struct error *error)
{
	int pair[2];
	pid_t child;

	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, pair) < 0)
		return error_set(error, "cannot start the checks' launcher: %s", strerror(errno));
	child = fork();
	if (child < 0)
		return error_set(error, "cannot start the checks' launcher: %s", strerror(errno));
	close(pair[child == 0 ? 0 : 1]);
	if (child == 0)
		serve(pair[1], config_file, config);
	launcher = pair[0];
	return 0;
}

int launcher_drop_privileges(struct error *error)
{
	struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
	struct __user_cap_data_struct held[_LINUX_CAPABILITY_U32S_3] = {0};
	struct __user_cap_data_struct kept[_LINUX_CAPABILITY_U32S_3] = {0};

	syscall(SYS_capget, &header, held);
	kept[0].permitted = kept[0].effective = held[0].effective & KEPT_IF_HELD;
	if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) < 0 || syscall(SYS_capset, &header, kept) < 0)
		return error_set(error, "cannot give up privileges: %s", strerror(errno));
	return 0;
}

int launcher_spawn(const struct check_config *check, bool as_check_user, pid_t *child)
{
	struct request request = {fingerprint(check), as_check_user};
	struct launched result;

	if (send(launcher, &request, sizeof(request), MSG_NOSIGNAL) != sizeof(request) ||
	    recv(launcher, &result, sizeof(result), 0) != sizeof(result)) {
		/* Only a restart gives a new launcher. Without one every check would fail.
		 */
		log_error(check, "the checks' launcher has ended, so the control plane ends too");
		exit(EXIT_FAILURE);
	}
	if (result.failure != 0 && result.child != 0)
		waitpid(result.child, NULL, 0);
	*child = result.child;
	return result.failure;
}

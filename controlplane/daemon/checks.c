#include "controlplane/daemon/checks.h"

#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#define POLL_US (25 * MSEC)

struct check {
	pid_t child;
	int64_t due_us; /* of the next run, and so the end of the present one */
	unsigned int failures;
	bool passes;
	bool judged;
	bool spawn_failed;
};

static const struct config *node;
static struct check checks[CHECKS_MAX];

static void end_run(struct check *check)
{
	if (check->child == 0)
		return;
	kill(-check->child, SIGKILL);
	waitpid(check->child, NULL, 0);
	check->child = 0;
}

void checks_stop(void)
{
	for (int i = 0; i < CHECKS_MAX; i++)
		end_run(&checks[i]);
}

static bool same_command(const struct check_config *a, const struct check_config *b)
{
	size_t i = 0;

	while (a->command[i] != NULL && b->command[i] != NULL &&
	       strcmp(a->command[i], b->command[i]) == 0)
		i++;
	return a->command[i] == NULL && b->command[i] == NULL;
}

void checks_start(const struct config *config, const struct config *before)
{
	struct check next[CHECKS_MAX] = {0};

	checks_stop();
	for (unsigned int i = 0; i < config->check_count && before != NULL; i++)
		for (unsigned int j = 0; j < before->check_count; j++)
			if (same_command(&config->checks[i], &before->checks[j]))
				next[i] = checks[j];
	memcpy(checks, next, sizeof(checks));
	node = config;
}

bool checks_pass(size_t index)
{
	return checks[index].passes;
}

/* No shell is involved. The command gets a process group, so that all of it can be ended. */
static int spawn(const struct check_config *config, pid_t *child)
{
	posix_spawn_file_actions_t files;
	posix_spawnattr_t attributes;
	sigset_t none, all;
	int failure;

	sigemptyset(&none);
	sigfillset(&all);
	posix_spawnattr_init(&attributes);
	posix_spawnattr_setsigmask(&attributes, &none);
	posix_spawnattr_setsigdefault(&attributes, &all);
	posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF |
						      POSIX_SPAWN_SETPGROUP);
	posix_spawn_file_actions_init(&files);
	for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
		posix_spawn_file_actions_addopen(&files, fd, "/dev/null", O_RDWR, 0);
	failure = posix_spawnp(child, config->command[0], &files, &attributes,
			       (char *const *)config->command, environ);
	posix_spawn_file_actions_destroy(&files);
	posix_spawnattr_destroy(&attributes);
	return failure;
}

static bool record_result(struct check *check, const struct check_config *config, bool passed)
{
	bool before = check->passes;

	check->failures = passed ? 0 : check->failures + 1;
	log_debug(check, "a run of \"%s\" %s", config->command[0], passed ? "passed" : "failed");
	if (passed || check->failures >= config->failures)
		check->passes = passed;
	if (check->passes != before || !check->judged)
		log_at(PART_check, check->passes ? LEVEL_INFO : LEVEL_WARNING,
		       "the check \"%s\" %s", config->command[0],
		       check->passes ? "passes, so its prefixes are announced"
				     : "fails, so its prefixes are withdrawn");
	check->judged = true;
	return check->passes != before;
}

static bool run_one(struct check *check, const struct check_config *config, int64_t now_us)
{
	bool changed = false;
	int status, failure;

	if (check->child != 0 && waitpid(check->child, &status, WNOHANG) == check->child) {
		check->child = 0;
		changed =
			record_result(check, config, WIFEXITED(status) && WEXITSTATUS(status) == 0);
	}
	if (now_us < check->due_us)
		return changed;
	if (check->child != 0) {
		end_run(check);
		changed = record_result(check, config, false);
	}
	check->due_us = now_us + config->interval_us;
	failure = spawn(config, &check->child);
	if (failure != 0) {
		if (!check->spawn_failed)
			log_error(check, "cannot run the check \"%s\": %s", config->command[0],
				  strerror(failure));
		check->child = 0;
		changed |= record_result(check, config, false);
	}
	check->spawn_failed = failure != 0;
	return changed;
}

int64_t checks_run(int64_t now_us, bool *changed)
{
	int64_t deadline_us = NEVER;

	for (unsigned int i = 0; i < node->check_count; i++) {
		*changed |= run_one(&checks[i], &node->checks[i], now_us);
		deadline_us = MIN(deadline_us,
				  checks[i].child != 0 ? now_us + POLL_US : checks[i].due_us);
	}
	return deadline_us;
}

#include "controlplane/daemon/checks.h"

#include "controlplane/launcher/launcher.h"

#include <signal.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define CHECK_POLL_US (25 * MSEC)

struct run {
	pid_t child; /* 0 once it has ended */
	uint64_t number;
	int64_t started_us;
};

struct check {
	struct run runs[CHECK_RUNS_MAX]; /* by number, in a ring */
	uint64_t started;                /* the number of the latest run, from 1 */
	uint64_t passed;                 /* that of the latest to have passed, or 0 */
	int64_t passed_in_us;            /* how long that one took */
	uint64_t recovered;              /* after a failure, the run whose pass ends the recovery */
	int64_t due_us;                  /* of the next run */
	enum health health;
	bool spawn_failed;
	bool detoured;
};

static const struct config *node;
static struct check checks[CHECKS_MAX];

static void end_run(struct run *run)
{
	if (run->child == 0)
		return;
	kill(-run->child, SIGKILL);
	waitpid(run->child, NULL, 0);
	run->child = 0;
}

void checks_stop(void)
{
	for (int i = 0; i < CHECKS_MAX; i++)
		for (int j = 0; j < CHECK_RUNS_MAX; j++)
			end_run(&checks[i].runs[j]);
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

	for (unsigned int i = 0; i < config->check_count && before != NULL; i++) {
		for (unsigned int j = 0; j < before->check_count && next[i].started == 0; j++) {
			if (!same_command(&config->checks[i], &before->checks[j]))
				continue;
			next[i] = checks[j];
			next[i].due_us +=
				config->checks[i].interval_us - before->checks[j].interval_us;
			checks[j] = (struct check){0};
		}
	}
	checks_stop();
	memcpy(checks, next, sizeof(checks));
	node = config;
}

enum health checks_health(size_t index)
{
	return checks[index].health;
}

static void start_run(struct check *check, const struct check_config *config, int64_t now_us)
{
	struct run *run = &check->runs[++check->started % CHECK_RUNS_MAX];
	int failure;

	end_run(run);
	*run = (struct run){.number = check->started, .started_us = now_us};
	check->due_us = now_us + config->interval_us;
	failure = launcher_spawn(config, check->detoured, &run->child);
	if (failure != 0) {
		if (!check->spawn_failed)
			log_error(check, "cannot run the check \"%s\": %s", config->command[0],
				  strerror(failure));
		run->child = 0;
	}
	check->spawn_failed = failure != 0;
}

static void collect(struct check *check, const struct check_config *config, struct run *run,
		    int64_t now_us)
{
	int64_t age_us = now_us - run->started_us;
	bool passed = false;
	int status;

	if (waitpid(run->child, &status, WNOHANG) == run->child) {
		run->child = 0;
		passed = WIFEXITED(status) && WEXITSTATUS(status) == 0;
	} else if (age_us >= config->timeout_us) {
		end_run(run);
	} else {
		return;
	}
	log_debug(check, "a run of \"%s\" %s after %d ms", config->command[0],
		  passed ? "passed" : "failed", (int)(age_us / MSEC));
	if (passed && run->number > check->passed) {
		check->passed = run->number;
		check->passed_in_us = age_us;
	}
}

/* The runs since the latest pass, but for those that are not yet overdue. */
static uint64_t failures_in_a_row(const struct check *check, const struct check_config *config,
				  int64_t now_us)
{
	uint64_t failures = check->started - check->passed;

	for (const struct run *run = check->runs; run < check->runs + CHECK_RUNS_MAX; run++)
		failures -= run->child != 0 && run->number > check->passed &&
			    now_us - run->started_us < check->passed_in_us + config->interval_us;
	return failures;
}

static enum health judge(const struct check *check, const struct check_config *config,
			 int64_t now_us)
{
	uint64_t failures = failures_in_a_row(check, config, now_us);

	if (failures >= config->failures)
		return HEALTH_FAILED;
	if (check->passed == 0)
		return check->health;
	return failures > 0 || check->passed < check->recovered ? HEALTH_DOUBTED : HEALTH_GOOD;
}

static void set_health(struct check *check, const struct check_config *config, enum health health)
{
	bool passed = check->health != HEALTH_UNKNOWN && check->health != HEALTH_FAILED;

	if (health == HEALTH_FAILED)
		log_warning(check,
			    "the check \"%s\" fails, so its prefixes are withdrawn, except as a "
			    "last resort",
			    config->command[0]);
	else if (!passed)
		log_info(check, "the check \"%s\" passes, so its prefixes are announced",
			 config->command[0]);
	check->health = health;
}

/* Returns when to call again. */
static int64_t run_one(struct check *check, const struct check_config *config, int64_t now_us,
		       bool *changed)
{
	bool running = false;
	enum health health;

	for (struct run *run = check->runs; run < check->runs + CHECK_RUNS_MAX; run++) {
		if (run->child != 0)
			collect(check, config, run, now_us);
		running |= run->child != 0;
	}
	if (now_us >= check->due_us) {
		start_run(check, config, now_us);
		running = true;
	}
	health = judge(check, config, now_us);
	if (health == HEALTH_FAILED)
		check->recovered = check->started + config->failures;
	if (health != check->health) {
		set_health(check, config, health);
		*changed = true;
	}
	return running ? MIN(now_us + CHECK_POLL_US, check->due_us) : check->due_us;
}

int64_t checks_run(int64_t now_us, uint32_t detoured, bool *changed)
{
	int64_t deadline_us = NEVER;

	for (unsigned int i = 0; i < node->check_count; i++) {
		checks[i].detoured = detoured >> i & 1;
		due_by(&deadline_us, run_one(&checks[i], &node->checks[i], now_us, changed));
	}
	return deadline_us;
}

#include "controlplane/history/history.h"

#include "common/base/service.h"
#include "controlplane/core/neighbor/backup.h"
#include "controlplane/history/recorder.h"
#include "controlplane/history/report.h"
#include "controlplane/store/kept.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <sodium.h>
#include <stdlib.h>
#include <unistd.h>

#define SWEEP_US SEC
#define SWEEP_GAP_US (50 * MSEC) /* when events come thick and fast */
#define LAST_WRITE_S 3

/* A report that no one has asked for in this time gives way to another. */
#define REPORT_IDLE_US (2 * SEC)

struct job {
	uint64_t ticket;
	struct history_query query;
	int64_t wanted_us;
	bool is_begun;
	char *text; /* the archive's thread sets it, and then leaves the job alone */
};

/* A minute to keep or, with a job, the one under way. The thread frees it. */
struct task {
	struct packed_minute *minute;
	struct job *job;
};

static struct recorder recorder;
static struct job jobs[16];
static int64_t sweep_due_us;
static int tasks[2] = {-1, -1};
static pthread_t thread;

/* The thread's own, once it runs */
static char paths[PLACE_COUNT][PATH_MAX];
static struct archive archive;
static bool is_volatile;

static void open_archive(void)
{
	for (enum place place = 0; place < PLACE_COUNT; place++) {
		if (paths[place][0] == '\0')
			continue;
		archive_close(&archive);
		is_volatile = place == PLACE_RUNTIME;
		if (archive_open(&archive, paths[place]))
			return;
	}
}

static char *write_report(const struct packed_minute *current, const struct history_query *query)
{
	json_t *report = history_report(&archive, current, query);
	const char *fault = archive.fault.text;
	char *text;

	if (fault[0] == '\0' && is_volatile)
		fault = "only runtime_dir can be written, so a reboot will forget the history";
	if (fault[0] != '\0')
		json_object_set_new(report, "fault", json_string(fault));
	text = json_dumps(report, JSON_COMPACT | JSON_REAL_PRECISION(6));
	json_decref(report);
	return text != NULL ? text : xcalloc(1, 1);
}

static void *keep_archive(void *unused)
{
	bool had_fault = false;
	struct task task;

	pthread_setname_np(pthread_self(), "history");
	open_archive();
	while (TEMP_FAILURE_RETRY(read(tasks[0], &task, sizeof(task))) == sizeof(task)) {
		if (task.job != NULL) {
			STORE_RELEASE(task.job->text, write_report(task.minute, &task.job->query));
			free(task.minute);
			continue;
		}
		archive_add(&archive, task.minute);
		if (archive.fault.text[0] != '\0' && !had_fault)
			log_line("%s", archive.fault.text);
		had_fault = archive.fault.text[0] != '\0';
	}
	archive_save(&archive);
	archive_close(&archive);
	return unused;
}

/* It fails if the disk has kept the thread waiting for hours. */
static bool hand_over(struct job *job)
{
	const struct task task = {recorder_read(&recorder, time(NULL)), job};

	if (write(tasks[1], &task, sizeof(task)) == sizeof(task))
		return true; /* NOLINT(clang-analyzer-unix.Malloc): the thread has it. */
	free(task.minute);
	return false;
}

static void sweep(struct daemon *daemon)
{
	const struct neighbor *neighbor;

	/* A reload leaves the data plane for a moment, and the links work on. */
	if (!daemon_is_attached(daemon) && (daemon->core != NULL || daemon->reloaded != NULL) &&
	    daemon->now_us - recorder.swept_us < ATTACH_TIMEOUT_US + SWEEP_US)
		return;
	recorder_sweep(&recorder, daemon->now_us);
	sweep_due_us = MIN(daemon->now_us + SWEEP_US, recorder_minute_ends_us(&recorder));
	if (!daemon_is_attached(daemon))
		return;
	TABLE_FOREACH(neighbor, core_neighbors(daemon->core))
		if (neighbor->link.hop.node != 0)
			recorder_see(&recorder, neighbor->port->name, &neighbor->link,
				     neighbor_is_backup(neighbor));
	recorder_keep_ports(&recorder, daemon->ports, daemon->port_count);
}

void history_start(struct daemon *daemon)
{
	daemon->now_us = clock_now_us();
	recorder_init(&recorder, randombytes_random(), daemon->now_us);
	recorder_event(&recorder, daemon->now_us, "start", "the control plane started", true);
	for (enum place place = 0; place < PLACE_COUNT; place++)
		if (!kept_path("history", place, paths[place]))
			paths[place][0] = '\0';
	if (pipe2(tasks, O_CLOEXEC) == 0 && fcntl(tasks[1], F_SETFL, O_NONBLOCK) == 0 &&
	    (errno = pthread_create(&thread, NULL, keep_archive, NULL)) == 0)
		return;
	log_error(daemon, "cannot keep a history (%s)", strerror(errno));
	tasks[1] = -1;
}

void history_stop(struct daemon *daemon)
{
	struct timespec deadline;

	sweep(daemon);
	recorder_event(&recorder, daemon->now_us, "stop", "the control plane was stopped", true);
	hand_over(NULL);
	recorder_free(&recorder);
	if (tasks[1] < 0)
		return;
	close(tasks[1]);
	clock_gettime(CLOCK_REALTIME, &deadline);
	deadline.tv_sec += LAST_WRITE_S;
	pthread_timedjoin_np(thread, NULL, &deadline);
}

int64_t history_run(struct daemon *daemon)
{
	if (daemon->now_us >= sweep_due_us)
		sweep(daemon);
	if (recorder.swept_us >= recorder_minute_ends_us(&recorder)) {
		daemon->history_left_out += recorder.minute.links_left_out + !hand_over(NULL);
		recorder_next_minute(&recorder);
	}
	return sweep_due_us > daemon->now_us ? sweep_due_us : daemon->now_us + SWEEP_GAP_US;
}

void history_event(const struct core_event *event, const char *port)
{
	char text[sizeof(event->text) + PORT_NAME_SIZE + 8];

	if (event->level == LEVEL_DEBUG)
		return;
	snprintf(text, sizeof(text), "%s%s%s%s", port[0] != '\0' ? "port " : "", port,
		 port[0] != '\0' ? ": " : "", event->text);
	recorder_event(&recorder, clock_now_us(), event->kind, text,
		       event->level <= LEVEL_WARNING || event->part == PART_daemon);
	sweep_due_us = MIN(sweep_due_us, recorder.swept_us + SWEEP_GAP_US);
}

static struct job *job_of(uint64_t ticket, bool may_add, int64_t now_us)
{
	struct job *spare = NULL;

	for (struct job *job = jobs; job < jobs + ARRAY_SIZE(jobs); job++) {
		if (job->ticket == ticket)
			return job;
		if ((!job->is_begun || LOAD_ACQUIRE(job->text) != NULL) &&
		    (spare == NULL || job->wanted_us < spare->wanted_us))
			spare = job;
	}
	if (!may_add || spare == NULL ||
	    (spare->is_begun && now_us - spare->wanted_us < REPORT_IDLE_US))
		return NULL;
	free(spare->text);
	*spare = (struct job){ticket};
	return spare;
}

const char *history_recall(struct daemon *daemon, uint64_t ticket,
			   const struct history_query *query)
{
	struct job *job = job_of(ticket, query != NULL, daemon->now_us);

	if (job == NULL)
		return NULL;
	job->wanted_us = daemon->now_us;
	if (!job->is_begun && query != NULL) {
		job->query = *query;
		sweep(daemon);
		job->is_begun = hand_over(job);
	}
	return LOAD_ACQUIRE(job->text);
}

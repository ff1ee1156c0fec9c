/* The control plane's loop, without its control socket, HTTP server, checks and radios. */
#include "common/base/service.h"
#include "controlplane/daemon/drains.h"
#include "controlplane/daemon/reload.h"
#include "controlplane/daemon/subscribers.h"
#include "controlplane/show/show.h"
#include "tools/lab/simulator/node/wrap.h"

#include <signal.h>

static void ignore_event(const struct core_event *event, const char *port, const char *name)
{
}

static bool is_capturing(uint8_t port)
{
	return false;
}

static int start(struct daemon *daemon, struct error *error)
{
	daemon->config = config_load(daemon->config_file, error);
	if (daemon->config == NULL)
		return -1;
	log_set_from_config(&daemon->config->log);
	return daemon_load(daemon, error);
}

static void drain(struct daemon *daemon, const char *name)
{
	drains_change(name, 0, false, &(struct error){""});
	for (unsigned int i = 0; i < daemon->port_count; i++)
		daemon_update_port(daemon, &daemon->ports[i]);
}

static void answer_questions(struct daemon *daemon)
{
	json_t *question;
	size_t i;

	json_array_foreach(this_machine()->questions, i, question) {
		const char *wanted = json_string_value(json_object_get(question, "show"));
		const char *drained = json_string_value(json_object_get(question, "drain"));

		if (drained != NULL)
			drain(daemon, drained);
		for (int subject = 0; show_subjects[subject] != NULL; subject++)
			if (strcmp(wanted, show_subjects[subject]) == 0)
				json_object_set_new(question, "answer",
						    show_subject(daemon, subject));
	}
	json_array_clear(this_machine()->questions);
}

/* SIGUSR1 says that there are questions. As for braidctl, they wait for fresh counters. */
int simulated_main(int argc, char **argv)
{
	static struct daemon daemon = {
		.listeners = {.event = ignore_event, .is_capturing = is_capturing}};
	const int signals = service_signals();
	int64_t deadline_us = 0;
	uint32_t query = 0;
	struct error error;

	daemon.config_file = this_process()->config_file;
	if (start(&daemon, &error) < 0) {
		log_line("%s", error.text);
		return EXIT_FAILURE;
	}
	for (int number = 0; number != SIGTERM;) {
		struct pollfd fds[] = {
			{signals, POLLIN},
			{daemon.channel != NULL ? channel_fd(daemon.channel) : -1, POLLIN}};

		service_wait(fds, ARRAY_SIZE(fds), deadline_us);
		daemon.now_us = clock_now_us();
		number = service_next_signal(signals);
		if (number == SIGHUP)
			daemon_reload(&daemon, &error);
		if (number == SIGUSR1) {
			subscribers_ask(&daemon);
			query = daemon_query(&daemon);
		}
		deadline_us = daemon_run(&daemon, fds[1].revents != 0);
		if (daemon.channel != NULL)
			channel_flush(daemon.channel);
		if (daemon_is_attached(&daemon) && query != 0 && daemon.counters.query == query) {
			answer_questions(&daemon);
			query = 0;
		}
	}
	daemon_detach(&daemon);
	return EXIT_SUCCESS;
}

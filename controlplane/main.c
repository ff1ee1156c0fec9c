/* braid-controlplane. */
#include "common/base/service.h"
#include "common/config/warnings.h"
#include "controlplane/control/server.h"
#include "controlplane/daemon/checks.h"
#include "controlplane/daemon/detours.h"
#include "controlplane/daemon/reload.h"
#include "controlplane/daemon/route_watch.h"
#include "controlplane/daemon/stations.h"
#include "controlplane/history/history.h"
#include "controlplane/http/http.h"
#include "controlplane/launcher/launcher.h"
#include "controlplane/store/credentials.h"

#include <signal.h>
#include <sodium.h>
#include <stdlib.h>

enum {
	WAIT_SIGNALS,
	WAIT_CHANNEL,
	WAIT_HTTP,
	WAIT_STATIONS,
	WAIT_ROUTES,
	WAIT_SERVER,
	WAIT_COUNT = WAIT_SERVER + SERVER_FDS
};

static int start(struct daemon *daemon, struct error *error)
{
	struct config *config = config_load_in_force(daemon->config_file, error);

	if (config == NULL)
		return -1;
	daemon->config = config;
	log_set_from_config(&config->log);
	config_log_warnings(config, daemon->config_file);
	keep_memory_secret();
	if (sodium_init() < 0)
		return error_set(error, "cannot start libsodium");
	service_lock_memory(false);
	if (launcher_start(daemon->config_file, config, error) < 0 ||
	    service_claim(config->runtime_dir, "controlplane", error) < 0 ||
	    daemon_load(daemon, error) < 0)
		return -1;
	checks_start(config, NULL);
	route_watch_start(config);
	return server_open(config->runtime_dir, error) < 0 ? -1 : launcher_drop_privileges(error);
}

static int64_t earliest(int64_t a_us, int64_t b_us)
{
	return MIN(a_us, b_us);
}

static int64_t turn(struct daemon *daemon, const struct pollfd fds[WAIT_COUNT])
{
	bool verdict_changed = false;
	int64_t deadline_us =
		checks_run(daemon->now_us, detours_by_check(daemon->core), &verdict_changed);

	deadline_us = earliest(
		deadline_us, route_watch_run(daemon->now_us, fds[WAIT_ROUTES].revents != 0,
					     daemon->ports, daemon->port_count, &verdict_changed));
	deadline_us = earliest(deadline_us, daemon_end_trial(daemon));
	if (verdict_changed)
		daemon_announce(daemon);
	daemon_run(daemon, fds[WAIT_CHANNEL].revents != 0);
	deadline_us = earliest(deadline_us, server_run(daemon, fds + WAIT_SERVER));
	deadline_us = earliest(deadline_us, http_run(daemon, fds[WAIT_HTTP].revents != 0));
	deadline_us = earliest(deadline_us, stations_run(daemon, fds[WAIT_STATIONS].revents != 0));
	/* Again, for whatever the clients have asked of the core. */
	deadline_us = earliest(deadline_us, daemon_run(daemon, false));
	deadline_us = earliest(deadline_us, history_run(daemon));
	if (daemon->channel != NULL)
		channel_flush(daemon->channel);
	deadline_us = earliest(deadline_us, credentials_run(daemon->trust, daemon->now_us));
	service_alive(daemon->now_us);
	return earliest(deadline_us, daemon->now_us + SEC);
}

static void run(struct daemon *daemon, int signals)
{
	int64_t deadline_us = 0, stop_us = NEVER;

	while (daemon->now_us < stop_us) {
		struct pollfd fds[WAIT_COUNT] = {
			[WAIT_SIGNALS] = {.fd = signals, .events = POLLIN},
			[WAIT_CHANNEL] = {.fd = daemon->channel != NULL
							? channel_fd(daemon->channel)
							: -1,
					  .events = POLLIN},
			[WAIT_HTTP] = {.fd = http_fd(), .events = POLLIN},
			[WAIT_STATIONS] = {.fd = stations_fd(), .events = POLLIN},
			[WAIT_ROUTES] = {.fd = route_watch_fd(), .events = POLLIN},
		};
		struct error error;

		server_watch(fds + WAIT_SERVER);
		service_wait(fds, WAIT_COUNT, earliest(deadline_us, stop_us));
		daemon->now_us = clock_now_us();
		if (fds[WAIT_SIGNALS].revents != 0) {
			if (service_next_signal(signals) == SIGHUP)
				daemon_reload(daemon, &error);
			/* If the data plane was told to stop at the same time, we stay to withdraw
			 * its prefixes. */
			else
				stop_us = earliest(stop_us, daemon->now_us + 100 * MSEC);
		}
		deadline_us = turn(daemon, fds);
	}
}

static void tell_event(const struct core_event *event, const char *port, const char *name)
{
	server_event(event, port, name);
	history_event(event, port);
}

int main(int argc, char **argv)
{
	struct service_options options = service_parse_arguments(
		argc, argv,
		"Finds a braid node's neighbours and paths, and shares its traffic among them.");
	static struct daemon daemon = {
		.listeners = {tell_event, server_captured, server_is_capturing, history_recall},
	};
	int signals = service_signals();
	struct error error;

	daemon.config_file = options.config_file;
	log_name_nodes((struct namer){daemon_node_name, &daemon});
	if (start(&daemon, &error) < 0) {
		log_line("%s", error.text);
		return EXIT_FAILURE;
	}
	history_start(&daemon);
	service_ready();
	run(&daemon, signals);
	history_stop(&daemon);
	checks_stop();
	server_close(daemon.config->runtime_dir);
	daemon_detach(&daemon);
	trust_destroy(daemon.trust);
	return EXIT_SUCCESS;
}

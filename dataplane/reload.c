#include "dataplane/reload.h"

#include "common/base/json_file.h"
#include "common/base/service.h"
#include "common/config/files.h"
#include "common/config/port_numbers.h"
#include "common/link/timers.h"
#include "dataplane/base/events.h"
#include "dataplane/kernel/braid0.h"
#include "dataplane/link/flow_count.h"
#include "dataplane/link/links.h"
#include "dataplane/link/output.h"
#include "dataplane/link/repair_input.h"
#include "dataplane/mesh/pathset.h"
#include "dataplane/port/setup.h"
#include "dataplane/port/tap.h"
#include "dataplane/port/xdp.h"
#include "dataplane/tunnel/tunnel.h"
#include "dataplane/worker.h"

#include <limits.h>
#include <unistd.h>

#define NUMBERS_FILE "ports.json"

/* A neighbour learns that a port will close from its next echo. Its traffic then has to leave. */
#define LEAVE_US (ECHO_IDLE_US + 300 * MSEC)

static const char *config_path;
static const struct config *started;
static struct config *reloaded; /* that the ports' settings are in, unless they are the first */
static uint64_t followed_digest;
static bool is_saved; /* as RUNNING_FILE, without which there can be no trial */
static struct port_numbers numbers;

/* The slow thread writes these, and then waits until the main thread has carried them out. */
static const struct port_config *wanted[PORTS_MAX];
static bool is_due, is_stopped;

static const char *runtime_path(const char *name, char path[PATH_MAX])
{
	snprintf(path, PATH_MAX, "%s/%s", started->runtime_dir, name);
	return path;
}

static bool save(const char *name, const json_t *json)
{
	char path[PATH_MAX];
	struct error error;

	if (json_file_save(runtime_path(name, path), json, &error) == 0)
		return true;
	log_warning(daemon, "%s", error.text);
	return false;
}

static void number_ports(const struct config *config)
{
	const struct port_config *left_out = port_numbers_assign(&numbers, config, wanted);
	json_t *list = port_numbers_json(wanted);

	if (left_out != NULL)
		log_error(port, "port %s: all numbers have been used: restart braid-dataplane",
			  left_out->name);
	save(NUMBERS_FILE, list);
	json_decref(list);
}

static bool stays(const struct port *port)
{
	return wanted[port->index] != NULL ? port_config_stays(port->config, wanted[port->index])
					   : port_is_vacant(port);
}

/* The layers above a port keep what they have made for its number, for any later port there. */
static int equip(struct port *port, int64_t now_us, struct error *error)
{
	if (output_add_port(port, error) < 0 || repair_input_add_port(port, error) < 0)
		return -1;
	flow_count_add_port(port);
	links_add_port(port, now_us);
	return 0;
}

int reload_init(const char *config_file, const struct config *config, struct error *error)
{
	char path[PATH_MAX];
	json_t *list;

	config_path = config_file;
	started = config;
	list = json_file_load(runtime_path(NUMBERS_FILE, path), &(struct error){""});
	port_numbers_recall(&numbers, list, config);
	json_decref(list);
	number_ports(config);
	if (xdp_routes_init(config, error) < 0 ||
	    ports_open(config, wanted, &tunnel_driver, error) < 0)
		return -1;
	for (struct port *port = ports; port < ports + port_count; port++)
		if (equip(port, clock_now_us(), error) < 0)
			return -1;
	return 0;
}

static void replace(struct port *port)
{
	struct link *removed;

	while ((removed = links_remove_one(port)) != NULL) {
		pathsets_follow_links();
		links_retire(removed);
	}
	tap_close_twin(port);
	port_init(port, wanted[port->index]);
}

bool reload_run(int64_t now_us)
{
	bool changed = false;
	struct error error;

	if (!LOAD_ACQUIRE(is_due))
		return false;
	workers_pause();
	for (struct port *port = ports; port < ports + PORTS_MAX; port++) {
		if (stays(port)) {
			port->config = wanted[port->index] ?: port->config;
			continue;
		}
		replace(port);
		if (equip(port, now_us, &error) < 0) {
			log_line("%s", error.text);
			exit(EXIT_FAILURE);
		}
		changed = true;
	}
	workers_resume();
	STORE_RELEASE(is_due, false);
	return changed;
}

void reload_stop(void)
{
	STORE(is_stopped, true);
}

static void close_ports_that_go(void)
{
	bool any_in_use = false;

	for (struct port *port = ports; port < ports + port_count; port++) {
		if (stays(port) || !port->is_mesh || !port_is_up(port))
			continue;
		STORE(port->leaving, true);
		any_in_use = true;
	}
	if (any_in_use)
		usleep(LEAVE_US);
	for (struct port *port = ports; port < ports + port_count; port++)
		if (!stays(port) && !port_is_vacant(port))
			port_remove(port);
}

/* Takes the configuration. */
static void change_ports(struct config *next)
{
	struct error error;

	number_ports(next);
	close_ports_that_go();
	if (xdp_routes_init(next, &error) < 0)
		log_error(port, "%s", error.text);
	STORE_RELEASE(is_due, true);
	events_wake(MAIN_THREAD);
	while (LOAD_ACQUIRE(is_due)) {
		if (LOAD(is_stopped)) {
			config_free(next);
			return;
		}
		usleep(100);
	}
	tap_remove_former_twins();
	ports_follow(next);
	config_free(reloaded);
	reloaded = next;
}

void reload_follow(uint64_t digest)
{
	const json_t *ports_before = json_object_get((reloaded ?: started)->json, "ports");
	struct config *next;
	struct error error;

	if (digest == followed_digest && is_saved)
		return;
	if (followed_digest == 0 && digest == config_digest(started->json)) {
		is_saved = save(RUNNING_FILE, started->json);
		followed_digest = digest;
		return;
	}
	next = config_load_in_force(config_path, &error);
	if (next == NULL || config_digest(next->json) != digest) {
		log_warning(daemon,
			    "the control plane runs another configuration than %s now holds: run "
			    "`braidctl reload`",
			    config_path);
		config_free(next);
		return;
	}
	followed_digest = digest;
	is_saved = save(RUNNING_FILE, next->json);
	log_set_from_config(&next->log);
	braid0_enable_forwarding(next);
	if (json_equal(json_object_get(next->json, "ports"), ports_before))
		config_free(next);
	else
		change_ports(next);
}

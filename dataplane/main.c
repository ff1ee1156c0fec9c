/*
 * braid-dataplane. The workers forward; this thread keeps their tables and watches the links.
 *
 * The packet simulation runs these threads unchanged, as coroutines in virtual time. So a thread
 * waits only in service_wait(), epoll_pwait2() or usleep(), is woken only by eventfd_write(), and
 * holds no lock while it waits.
 */
#include "common/base/service.h"
#include "common/config/warnings.h"
#include "common/link/load.h"
#include "dataplane/base/control.h"
#include "dataplane/base/eal.h"
#include "dataplane/base/handoff.h"
#include "dataplane/base/rcu.h"
#include "dataplane/bond/bonding.h"
#include "dataplane/commands.h"
#include "dataplane/crypto/cipher.h"
#include "dataplane/crypto/open.h"
#include "dataplane/crypto/seal.h"
#include "dataplane/ip/egress.h"
#include "dataplane/ip/fib.h"
#include "dataplane/ip/fragments.h"
#include "dataplane/ip/gateways.h"
#include "dataplane/ip/label.h"
#include "dataplane/ip/pending.h"
#include "dataplane/kernel/braid0.h"
#include "dataplane/kernel/routes.h"
#include "dataplane/link/flow_count.h"
#include "dataplane/link/links.h"
#include "dataplane/link/shaper.h"
#include "dataplane/mesh/input.h"
#include "dataplane/mesh/join.h"
#include "dataplane/mesh/pathset.h"
#include "dataplane/mesh/to_control.h"
#include "dataplane/port/setup.h"
#include "dataplane/port/tap.h"
#include "dataplane/reload.h"
#include "dataplane/slow.h"
#include "dataplane/subscriber/hosts.h"
#include "dataplane/subscriber/plans.h"
#include "dataplane/subscriber/usage.h"
#include "dataplane/worker.h"

#include <linux/capability.h>
#include <signal.h>
#include <unistd.h>

/* How soon traffic on an idle link is noticed, and fast echoes begin. */
#define TICK_US (20 * MSEC)

/* After SIGTERM the node forwards until its traffic has moved away, within these bounds. */
#define LEAVE_QUIET_US (200 * MSEC)
#define LEAVE_MAX_US (1500 * MSEC)

enum {
	WAIT_SIGNALS,
	WAIT_EVENTS,
	WAIT_CONTROL,
	WAIT_COUNT
};

/* Every queue can be full at once, and the pool still not run dry. */
static unsigned int buffers_needed(const struct config *config)
{
	unsigned int workers_wanted = MAX(config->core_count, 1);
	unsigned int total = EVENTS_MAX + SLOW_EVENTS_MAX +
			     workers_wanted * (PENDING_MAX + FRAGMENTS_HELD_MAX + JOINS_MAX +
					       2 * PACKET_POOL_CACHE + 5 * BURST);

	total += workers_wanted * (bonding_buffers(config) + plans_buffers(config));
	for (const struct port_config *port = config->ports;
	     port < config->ports + config->port_count; port++) {
		if (port_is_dpdk_device(port))
			total += workers_wanted * 2 * ETHDEV_DESCRIPTORS;
		if (port->role == ROLE_MESH)
			total += shaper_buffers(port);
		if (workers_wanted > 1)
			total += 2 * HANDOFF_SIZE;
	}
	return MAX(total, config->buffers);
}

static int start_crypto(const struct config *config, struct error *error)
{
	keep_memory_secret();
	service_lock_memory(true);
	if (cipher_init(error) < 0)
		return -1;
	seal_init();
	open_init();
	to_control_init();
	/* Static neighbours can send before a control plane has attached. */
	if (config->encryption == ENCRYPTION_REQUIRE)
		peers_set_floor(&(struct msg_peer){EVERY_NODE, PROTECTION_AUTHENTICATED});
	return 0;
}

static int start(const struct config *config, const struct service_options *options,
		 struct error *error)
{
	log_set_from_config(&config->log);
	config_log_warnings(config, options->config_file);
	if (!service_has_capability(CAP_NET_ADMIN))
		return error_set(error, "lacks the privilege to open ports: run it as root");
	if (access(config->key_file, F_OK) < 0 && errno == ENOENT)
		return error_set(error,
				 "there is no key file %s: copy the mesh's key there, or make "
				 "one with `braidctl keygen`",
				 config->key_file);
	packet_frame_max = ports_frame_max(config);
	if (service_claim(config->runtime_dir, "dataplane", error) < 0 ||
	    eal_start(config, buffers_needed(config), options->verbose, error) < 0 ||
	    fib_init(error) < 0 || events_init(error) < 0 || workers_create(config, error) < 0 ||
	    rcu_init(error) < 0 || start_crypto(config, error) < 0)
		return -1;
	links_init(config, clock_now_us());
	if (braid0_open(config, error) < 0 ||
	    reload_init(options->config_file, config, error) < 0 || mesh_input_init(error) < 0 ||
	    bonding_init(config, error) < 0 || routes_start(config, error) < 0)
		return -1;
	if (gateways_init(config->runtime_dir, error) < 0)
		return -1;
	egress_init();
	label_init();
	plans_init(config);
	hosts_init();
	return workers_start(config, error) < 0 ? -1 : control_listen(config, error);
}

static void take_events(void)
{
	struct event event;

	for (int i = 0; i < EVENTS_MAX && events_next(MAIN_THREAD, &event); i++) {
		if (event.kind == EVENT_ECHO)
			links_echo_returned(&event);
		else
			commands_forward(&event);
		if (event.kind != EVENT_MISS)
			rte_pktmbuf_free(event.m);
	}
}

/* Echoes now tell the neighbours to take their traffic elsewhere, with no control plane needed. */
static void begin_leaving(void)
{
	for (struct port *port = ports; port < ports + port_count; port++)
		STORE(port->leaving, true);
	commands_send_stopping();
}

static bool has_left(int64_t leaving_us, int64_t now_us)
{
	/* A box that shuts down is busy, and its control plane may be slow to withdraw. */
	const int64_t ready_us = MAX(leaving_us, commands_withdrawn_us());

	return now_us - leaving_us > LEAVE_MAX_US ||
	       now_us - MAX(ready_us, links_last_traffic_us()) > LEAVE_QUIET_US;
}

/* Sends what the turn has gathered, and frees what it has replaced. Returns when to go on. */
static int64_t finish_turn(int64_t now_us)
{
	const int64_t reclaim_us = rcu_reclaim(MAIN_THREAD, now_us);
	const int64_t flush_us = control_flush(now_us);

	routes_flush();
	return MIN(MIN(reclaim_us, flush_us), now_us + TICK_US);
}

static void run(int signals)
{
	int64_t now_us = clock_now_us(), deadline_us = now_us, leaving_us = NEVER;
	int64_t measured_us = now_us;

	while (!has_left(leaving_us, now_us)) {
		struct pollfd fds[WAIT_COUNT] = {
			[WAIT_SIGNALS] = {.fd = signals, .events = POLLIN},
			[WAIT_EVENTS] = {.fd = events_fd(MAIN_THREAD), .events = POLLIN},
			[WAIT_CONTROL] = {.fd = control_fd(), .events = POLLIN},
		};
		int64_t links_due_us;
		bool more_commands;

		service_wait(fds, WAIT_COUNT, deadline_us);
		now_us = clock_now_us();
		if (fds[WAIT_SIGNALS].revents && service_next_signal(signals) != SIGHUP &&
		    leaving_us == NEVER) {
			leaving_us = now_us;
			begin_leaving();
		}
		if (fds[WAIT_EVENTS].revents)
			events_acknowledge(MAIN_THREAD);
		peers_run();
		take_events();
		more_commands = commands_run(now_us, fds[WAIT_CONTROL].revents != 0);
		now_us = clock_now_us();
		links_due_us = links_run(now_us);
		pathsets_follow_links();
		if (now_us - measured_us >= LOAD_MEASURE_US) {
			measured_us = now_us;
			flow_count_run(now_us, false);
			links_measure(now_us, false);
			pathsets_measure(now_us, false);
			usage_measure(now_us);
		}
		deadline_us = finish_turn(now_us);
		deadline_us = more_commands ? now_us : MIN(deadline_us, links_due_us);
	}
}

/* The data plane knows no name but its own. */
static const char *own_name(const void *context, unsigned long node)
{
	const struct config *config = context;

	return node == config->id && config->info.name[0] != '\0' ? config->info.name : NULL;
}

int main(int argc, char **argv)
{
	struct service_options options =
		service_parse_arguments(argc, argv, "Forwards a braid node's packets.");
	int signals = service_signals();
	struct error error;
	struct config *config = config_load_in_force(options.config_file, &error);
	bool started = config != NULL && start(config, &options, &error) == 0;

	if (started) {
		log_name_nodes((struct namer){own_name, config});
		log_info(daemon,
			 "node %u forwards on %u ports with %u worker%s; the kernel reaches it "
			 "through %s",
			 config->id, config->port_count, worker_count, worker_count == 1 ? "" : "s",
			 tap_host()->name);
		started = slow_start((struct namer){own_name, config}, &error) == 0;
	}
	if (started) {
		service_ready();
		run(signals);
	} else {
		log_line("%s", error.text);
	}
	slow_stop();
	control_close();
	routes_stop();
	workers_stop();
	ports_close();
	return started ? EXIT_SUCCESS : EXIT_FAILURE;
}

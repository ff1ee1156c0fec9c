#include "controlplane/http/http.h"

#include "controlplane/history/ask.h"
#include "controlplane/http/state_copy.h"
#include "controlplane/http/web.h"
#include "controlplane/show/show_mesh.h"

#include <errno.h>
#include <sys/socket.h>

static int web = -1;
static int64_t listen_due_us;
static bool requested[SNAPSHOT_KINDS];
static int64_t requested_us[SNAPSHOT_KINDS];
static struct history_request history;

/* The address may come late, or the port be freed, and the node must not wait for either. */
static void start(struct daemon *daemon)
{
	const struct config *config = daemon->config;
	struct error *fault = &daemon->metrics_fault, before = *fault;

	listen_due_us = daemon->now_us + SEC;
	web = web_start(config);
	fault->text[0] = '\0';
	if (web < 0)
		error_set(fault,
			  "cannot serve metrics on %s port %u yet (%s): change metrics.address or "
			  "metrics.port, and restart both planes, unless that will pass",
			  config->metrics_address, config->metrics_port, strerror(errno));
	if (web < 0 && strcmp(fault->text, before.text) != 0)
		log_warning(daemon, "%s", fault->text);
	if (web >= 0 && before.text[0] != '\0')
		log_info(daemon, "serves metrics now");
}

static void deliver(enum snapshot_kind kind, void *snapshot)
{
	requested[kind] = false;
	send(web, &(struct delivery){kind, snapshot}, sizeof(struct delivery), MSG_NOSIGNAL);
}

static int64_t fill_state(struct daemon *daemon)
{
	int64_t deadline_us = NEVER;
	struct state_copy *state = state_copy_step(daemon, &deadline_us);

	if (state != NULL)
		deliver(SNAPSHOT_STATE, state);
	return deadline_us;
}

static int64_t fill_graph(struct daemon *daemon)
{
	const int64_t asked_us = requested_us[SNAPSHOT_GRAPH];
	bool attached = daemon_is_attached(daemon);
	struct mesh_graph *graph = attached ? daemon_graph(daemon, asked_us) : NULL;

	if (graph == NULL && (attached || daemon->now_us - asked_us < ATTACH_TIMEOUT_US))
		return daemon->now_us + WAITING_POLL_US;
	deliver(SNAPSHOT_GRAPH, graph);
	return NEVER;
}

static int64_t fill_history(struct daemon *daemon)
{
	json_t *report = history_ask(daemon, &history);

	if (report == NULL)
		return daemon->now_us + WAITING_POLL_US;
	deliver(SNAPSHOT_HISTORY, report);
	return NEVER;
}

int http_fd(void)
{
	return web;
}

int64_t http_run(struct daemon *daemon, bool readable)
{
	int64_t state_due_us, graph_due_us, history_due_us;
	struct order order;

	if (daemon->config->metrics_address == NULL)
		return NEVER;
	if (web < 0 && daemon->now_us >= listen_due_us)
		start(daemon);
	if (web < 0)
		return listen_due_us;
	if (readable && recv(web, &order, sizeof(order), 0) == sizeof(order)) {
		requested[order.kind] = true;
		requested_us[order.kind] = daemon->now_us;
		if (order.kind == SNAPSHOT_HISTORY)
			history = order.history;
	}
	state_due_us = requested[SNAPSHOT_STATE] ? fill_state(daemon) : NEVER;
	graph_due_us = requested[SNAPSHOT_GRAPH] ? fill_graph(daemon) : NEVER;
	history_due_us = requested[SNAPSHOT_HISTORY] ? fill_history(daemon) : NEVER;
	return MIN(MIN(state_due_us, graph_due_us), history_due_us);
}

#include "controlplane/control/commands.h"

#include "common/config/files.h"
#include "common/ipc/accounts.h"
#include "controlplane/control/link_test.h"
#include "controlplane/control/trace.h"
#include "controlplane/daemon/drains.h"
#include "controlplane/daemon/reload.h"
#include "controlplane/daemon/stations.h"
#include "controlplane/daemon/subscribers.h"
#include "controlplane/history/ask.h"
#include "controlplane/show/show.h"
#include "controlplane/show/show_mesh.h"
#include "controlplane/show/show_names.h"
#include "controlplane/store/credentials.h"

#include <math.h>
#include <sodium.h>
#include <stdlib.h>

#define RELOAD_WAIT_US (5 * SEC)

static struct msg_port *read_port(struct daemon *daemon, struct field request, bool mesh_only)
{
	struct field field = field_required(request, "port");
	struct msg_port *in_use[PORTS_MAX] = {&daemon->ports[0]}, *port;
	const char *names[PORTS_MAX + 1] = {0};

	for (unsigned int i = 0, count = 0; i < daemon->port_count; i++) {
		if (daemon->ports[i].name[0] == '\0')
			continue;
		in_use[count] = &daemon->ports[i];
		names[count++] = daemon->ports[i].name;
	}
	port = in_use[field_choice(field, names, 0)];
	if (mesh_only && !port->is_mesh)
		field_fail(field, "\"%s\" is an edge port; name a mesh port", port->name);
	return request.document->failed ? NULL : port;
}

static const struct neighbor *neighbor_on(const struct daemon *daemon, const struct msg_port *port,
					  uint16_t node)
{
	const struct neighbor *neighbor;

	TABLE_FOREACH(neighbor, core_neighbors(daemon->core))
		if (neighbor->hop.node == node && neighbor->hop.tx_port == port->number)
			return neighbor;
	return NULL;
}

/* A query is lost with the channel that it was sent on, and is then sent again. */
static bool must_query(const struct daemon *daemon, const struct call *call)
{
	return call->query == 0 || call->query <= daemon->queries_lost;
}

static json_t *show(struct daemon *daemon, struct call *call, struct field request)
{
	int subject = field_choice(field_required(request, "subject"), show_subjects, 0);
	struct msg msg;

	if (subject == SHOW_stages && !call->timing) {
		daemon_send(daemon, msg_finish(&msg, MSG_TIME_STAGES));
		call->timing = true;
	}
	if (call->timing && daemon->now_us - call->began_us < STAGES_TIMED_US)
		return NULL;
	if (must_query(daemon, call)) {
		if (subject == SHOW_subscribers)
			subscribers_ask(daemon);
		call->query = daemon_query(daemon);
	}
	return daemon->counters.query >= call->query ? show_subject(daemon, subject) : NULL;
}

static json_t *survey(struct daemon *daemon, struct call *call, struct field request)
{
	struct mesh_graph *graph = daemon_graph(daemon, call->began_us);
	json_t *json = graph != NULL ? graph_json(graph) : NULL;

	(void)request;
	graph_free(graph);
	return json;
}

/* This node's own needs no data plane, whose loss may be what the asker wants to know about. */
static json_t *history(struct daemon *daemon, struct call *call, struct field request)
{
	struct history_query *query = &call->history.query;
	json_t *answer;

	if (call->history.ticket == 0) {
		call->history.node = read_node(daemon, field_member(request, "node"));
		query->neighbor = read_node(daemon, field_member(request, "neighbor"));
		query->since_s =
			field_integer(field_required(request, "since_s"), 1, HISTORY_SPAN_MAX_S, 1);
		query->until_s =
			field_integer(field_member(request, "until_s"), 0, query->since_s - 1, 0);
		query->points = field_boolean(field_member(request, "series"), false)
					? HISTORY_POINTS_MAX
					: 0;
	}
	answer = request.document->failed ? NULL : history_ask(daemon, &call->history);
	return daemon->core != NULL ? show_with_names(daemon, answer) : answer;
}

static json_t *port_faults(const struct daemon *daemon)
{
	json_t *faults = json_array();

	for (const struct msg_port *port = daemon->ports; port < daemon->ports + daemon->port_count;
	     port++)
		if (port->fault[0] != '\0')
			json_array_append_new(faults,
					      json_sprintf("port %s: %s", port->name, port->fault));
	return faults;
}

/* It is answered once the data plane has followed, if there is one. */
static json_t *reload(struct daemon *daemon, struct call *call, struct field request)
{
	const bool has_dataplane = daemon->channel != NULL || daemon->reloaded != NULL;
	struct error error;

	(void)request;
	if (!call->reloaded && daemon_reload(daemon, &error) < 0)
		return call_error("%s; the running configuration stays", error.text);
	if (!call->reloaded && !has_dataplane)
		return json_object();
	call->reloaded = true;
	if (daemon->now_us - call->began_us > RELOAD_WAIT_US)
		return json_pack("{s[s]}", "warnings", "the data plane has not answered yet");
	if (!daemon_is_attached(daemon))
		return NULL;
	if (must_query(daemon, call))
		call->query = daemon_query(daemon);
	if (daemon->counters.query < call->query)
		return NULL;
	return json_pack("{so ss*}", "warnings", port_faults(daemon), "ports_fault",
			 daemon_check_ports(daemon, &error) < 0 ? error.text : NULL);
}

/* braidctl has written the trial's record, and says what that would return to. */
static json_t *try(struct daemon *daemon, struct call *call, struct field request)
{
	const char *confirmed = field_string(field_required(request, "confirmed"), 16, "");

	if (!call->reloaded && daemon->config->trial.state == TRIAL_NONE &&
	    strtoull(confirmed, NULL, 16) != config_digest(daemon->config->json))
		return call_error("the two planes run different configurations, so there is none "
				  "to return to: restore the one that works, and reload it");
	return reload(daemon, call, request);
}

static json_t *confirm(struct daemon *daemon, struct call *call, struct field request)
{
	const char *edited;
	struct error error;

	(void)call;
	(void)request;
	if (daemon_confirm(daemon, &error) < 0)
		return call_error("%s", error.text);
	if ((edited = daemon_edited_secret(daemon)) == NULL)
		return json_object();
	return json_pack("{s[o]}", "warnings",
			 json_sprintf("%s was edited during the trial, and that is not what you "
				      "have confirmed; the next reload or restart applies it, so "
				      "try it with `braidctl reload --confirm 60`",
				      edited));
}

static json_t *drain(struct daemon *daemon, struct call *call, struct field request)
{
	const bool undo = field_boolean(field_member(request, "undo"), false);
	const bool all = field_boolean(field_member(request, "all"), false);
	const struct msg_port *port = all ? NULL : read_port(daemon, request, true);
	const uint16_t node = all ? 0 : read_node(daemon, field_member(request, "node"));
	char what[128] = "the whole node", text[160];
	struct error error;

	(void)call;
	if (request.document->failed)
		return NULL;
	if (port != NULL && node != 0 && !undo) {
		const struct neighbor *neighbor = neighbor_on(daemon, port, node);

		if (neighbor == NULL)
			return call_error("node %u is not a neighbour on port %s", node,
					  port->name);
		if (neighbor->is_static)
			return call_error("node %u is a static neighbour, which cannot be drained",
					  node);
	}
	if (drains_change(port != NULL ? port->name : NULL, node, undo, &error) < 0)
		return call_error("%s", error.text);
	for (unsigned int i = 0; i < daemon->port_count; i++)
		daemon_update_port(daemon, &daemon->ports[i]);
	if (port != NULL && node != 0)
		snprintf(what, sizeof(what), "port %s: node %u", port->name, node);
	else if (port != NULL)
		snprintf(what, sizeof(what), "port %s", port->name);
	snprintf(text, sizeof(text), "%s: %s", what, undo ? "back in use" : "draining");
	daemon_tell(daemon, LEVEL_INFO, "drain", text);
	if (drains_save(&error) < 0)
		return json_pack("{s[s+]}", "warnings", "this node ", error.text);
	return json_object();
}

static json_t *set_link(struct daemon *daemon, struct call *call, struct field request)
{
	uint16_t id = read_node(daemon, field_required(request, "node"));
	struct station station = {
		.rate_bps = 1e6 * field_number(field_member(request, "rate_mbps"), 0, 1e6, NAN),
		.signal_dbm = field_number(field_member(request, "signal_dbm"), -150, 30, NAN),
	};
	const struct msg_port *port = read_port(daemon, request, true);
	const struct neighbor *neighbor;
	bool found = false;

	(void)call;
	if (port == NULL)
		return NULL;
	TABLE_FOREACH(neighbor, core_neighbors(daemon->core)) {
		if (neighbor->hop.node == id && neighbor->hop.tx_port == port->number) {
			station_apply(daemon, neighbor->hop, &station);
			found = true;
		}
	}
	return found ? json_object()
		     : call_error("node %u is not a neighbour on port %s", id, port->name);
}

static json_t *test(struct daemon *daemon, struct call *call, struct field request)
{
	const uint16_t node = read_node(daemon, field_required(request, "node"));
	const struct msg_port *port = read_port(daemon, request, true);

	return port != NULL ? command_test(daemon, call, port, node) : NULL;
}

static json_t *forget(struct daemon *daemon, struct call *call, struct field request)
{
	uint16_t node = read_node(daemon, field_required(request, "node"));

	(void)call;
	if (request.document->failed)
		return NULL;
	core_forget(daemon->core, daemon->now_us, node);
	log_warning(session, "forgot how node %u protects its traffic, as braidctl asked", node);
	return json_object();
}

static json_t *take_revocation(struct daemon *daemon, struct call *call, struct field request)
{
	const char *hex =
		field_string(field_required(request, "credential"), 2 * CREDENTIAL_BYTES_MAX, "");
	struct signed_credential revocation;
	struct credential parsed;
	struct error error;
	size_t size = 0;
	bool is_new;

	(void)call;
	if (daemon->trust == NULL)
		return call_error("this node has no security.identity_file, and so cannot check a "
				  "revocation: run this on one that has");
	if (sodium_hex2bin(revocation.bytes, sizeof(revocation.bytes), hex, strlen(hex), NULL,
			   &size, NULL) != 0)
		size = 0;
	revocation.size = size;
	if (!credential_parse(&parsed, &revocation) || parsed.kind != CREDENTIAL_REVOCATION)
		return call_error("that is not a revocation");
	if (!credential_verify(&revocation, daemon->trust->own.authority))
		return call_error("the revocation is not signed by this mesh's authority");
	is_new = core_learn(daemon->core, daemon->now_us, &revocation);
	if (trust_find(daemon->trust, parsed.node) == NULL)
		return call_error("this node knows %d identities already, which is its limit",
				  TRUSTED_NODES_MAX);
	if (credentials_save(daemon->trust, daemon->now_us, &error) < 0)
		return call_error("the revocation is in force and spreads, but this node %s",
				  error.text);
	return json_pack("{si sI sb}", "node", parsed.node, "serial", (json_int_t)parsed.serial,
			 "new", is_new);
}

static json_t *monitor(struct daemon *daemon, struct call *call, struct field request)
{
	(void)daemon;
	(void)request;
	call->stream = STREAM_EVENTS;
	return json_object();
}

static json_t *capture(struct daemon *daemon, struct call *call, struct field request)
{
	struct msg_port *port = read_port(daemon, request, false);

	if (port == NULL)
		return NULL;
	call->stream = STREAM_CAPTURE;
	call->port = port->number;
	daemon_update_port(daemon, port);
	return json_object();
}

/* A capture changes nothing, but shows other people's traffic. */
#define COMMANDS(X)                                       \
	X("show", show, ACCESS_LOOK, true)                \
	X("survey", survey, ACCESS_LOOK, true)            \
	X("history", history, ACCESS_LOOK, false)         \
	X("reload", reload, ACCESS_CHANGE, false)         \
	X("try", try, ACCESS_CHANGE, false)               \
	X("confirm", confirm, ACCESS_CHANGE, false)       \
	X("revoke", take_revocation, ACCESS_CHANGE, true) \
	X("drain", drain, ACCESS_CHANGE, true)            \
	X("test", test, ACCESS_CHANGE, true)              \
	X("forget", forget, ACCESS_CHANGE, true)          \
	X("set-link", set_link, ACCESS_CHANGE, true)      \
	X("monitor", monitor, ACCESS_LOOK, false)         \
	X("capture", capture, ACCESS_CHANGE, true)        \
	X("trace", command_trace, ACCESS_LOOK, true)

json_t *command_run(struct daemon *daemon, struct call *call)
{
#define NAME(name, run, access, needs_dataplane) name,
#define ROW(name, run, access, needs_dataplane) {run, access, needs_dataplane},
	static const char *const names[] = {COMMANDS(NAME) NULL};
	static const struct {
		json_t *(*run)(struct daemon *daemon, struct call *call, struct field request);
		enum access access;
		bool needs_dataplane;
	} commands[] = {COMMANDS(ROW)};
	struct error error;
	struct document document = {.file = "request", .error = &error};
	struct field request = field_root(&document, call->request);
	int command = field_choice(field_required(request, "command"), names, 0);
	json_t *answer = NULL;

	if (!document.failed && commands[command].access > call->access)
		return call_error("the group " OPERATOR_GROUP
				  " may only look: run this as root, or as a member of the "
				  "group " SERVICE_GROUP);
	if (daemon_is_attached(daemon))
		call->attached_us = daemon->now_us;
	else if (!document.failed && commands[command].needs_dataplane)
		return daemon->now_us - MAX(call->began_us, call->attached_us) < ATTACH_TIMEOUT_US
			       ? NULL
			       : call_error("the data plane is not attached: start "
					    "braid-dataplane with the same file");
	if (!document.failed)
		answer = commands[command].run(daemon, call, request);
	if (!document.failed)
		return commands[command].needs_dataplane ? show_with_names(daemon, answer) : answer;
	json_decref(answer);
	return call_error("%s", error.text + strlen("request: "));
}

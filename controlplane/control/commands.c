#include "controlplane/control/commands.h"

#include "common/ipc/accounts.h"
#include "controlplane/control/trace.h"
#include "controlplane/daemon/stations.h"
#include "controlplane/daemon/subscribers.h"
#include "controlplane/show/show.h"
#include "controlplane/show/show_mesh.h"
#include "controlplane/show/show_names.h"
#include "controlplane/store/credentials.h"

#include <math.h>
#include <sodium.h>

static struct msg_port *read_port(struct daemon *daemon, struct field request, bool mesh_only)
{
	struct field field = field_required(request, "port");
	const char *names[PORTS_MAX + 1] = {0};
	struct msg_port *port;

	for (unsigned int i = 0; i < daemon->port_count; i++)
		names[i] = daemon->ports[i].name;
	port = &daemon->ports[field_choice(field, names, 0)];
	if (mesh_only && !port->is_mesh)
		field_fail(field, "\"%s\" is an edge port; name a mesh port", port->name);
	return request.document->failed ? NULL : port;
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
	/* A query is lost with the channel that it was sent on, and is then sent again. */
	if (call->query == 0 || call->query <= daemon->queries_lost) {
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

static json_t *reload(struct daemon *daemon, struct call *call, struct field request)
{
	struct error error;

	(void)call;
	(void)request;
	if (daemon_reload(daemon, &error) < 0)
		return call_error("%s; the running configuration stays", error.text);
	return json_object();
}

static json_t *drain(struct daemon *daemon, struct call *call, struct field request)
{
	bool undo = field_boolean(field_member(request, "undo"), false);
	struct msg_port *port = read_port(daemon, request, true);

	(void)call;
	if (port == NULL)
		return NULL;
	port->draining = !undo;
	daemon_update_port(daemon, port);
	log_info(port, "port %s: %s", port->name, undo ? "back in use" : "draining");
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
	if (credentials_save(daemon->config, daemon->trust, daemon->now_us, &error) < 0)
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
	X("reload", reload, ACCESS_CHANGE, false)         \
	X("revoke", take_revocation, ACCESS_CHANGE, true) \
	X("drain", drain, ACCESS_CHANGE, true)            \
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
	if (!document.failed && commands[command].needs_dataplane && !daemon_is_attached(daemon))
		return daemon->now_us - call->began_us < ATTACH_TIMEOUT_US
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

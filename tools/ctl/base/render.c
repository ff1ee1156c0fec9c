/* The daemon's answers as tables. */
#include "common/base/columns.h"
#include "tools/ctl/base/ctl.h"

#include <stdlib.h>

#define COLUMNS(...) ((const struct column[]){__VA_ARGS__, {NULL}})

#define LINK_COLUMNS                                                                               \
	{"state", "STATE"}, {"rate_mbps", "MBIT/S", COLUMN_DECIMAL},                               \
		{"utilisation", "LOAD", COLUMN_PERCENT}, {"delay_ms", "DELAY MS", COLUMN_DECIMAL}, \
		{"loss", "LOSS", COLUMN_PERCENT}, {"queue_packets", "QUEUE", COLUMN_INTEGER},      \
	{                                                                                          \
		"mtu", "MTU", COLUMN_INTEGER                                                       \
	}

#define TRAFFIC_COLUMNS                                                                         \
	{"down_mbps", "DOWN MBIT/S", COLUMN_DECIMAL}, {"up_mbps", "UP MBIT/S", COLUMN_DECIMAL}, \
		{"down_bytes", "DOWN BYTES", COLUMN_INTEGER},                                   \
	{                                                                                       \
		"up_bytes", "UP BYTES", COLUMN_INTEGER                                          \
	}

static const struct layout {
	const char *subject, *list;
	const struct column *columns;
} layouts[] = {
	{"node", "node",
	 COLUMNS({"id", "ID", COLUMN_NODE}, {"version", "VERSION"}, {"policy", "POLICY"},
		 {"keys", "KEYS", COLUMN_INTEGER}, {"searches", "SEARCHES", COLUMN_INTEGER},
		 {"control_bytes", "CONTROL BYTES", COLUMN_INTEGER}, {"yielding", "YIELDING"})},
	{"names", "names",
	 COLUMNS({"node", "NODE"}, {"name", "NAME"}, {"location.lat", "LATITUDE", COLUMN_DEGREES},
		 {"location.lng", "LONGITUDE", COLUMN_DEGREES})},
	{"neighbors", "neighbors",
	 COLUMNS({"id", "NODE", COLUMN_NODE}, {"port", "PORT"}, {"mac", "MAC"}, LINK_COLUMNS,
		 {"failures", "FAILURES", COLUMN_INTEGER})},
	{"links", "links",
	 COLUMNS({"id", "NODE", COLUMN_NODE}, {"port", "PORT"},
		 {"ceiling_mbps", "CEILING", COLUMN_DECIMAL},
		 {"rate_mbps", "MBIT/S", COLUMN_DECIMAL}, {"data_loss", "LOSS", COLUMN_PERCENT},
		 {"repairing", "REPAIR"}, {"resent", "RESENT", COLUMN_INTEGER},
		 {"pauses", "PAUSES", COLUMN_INTEGER}, {"timeout_ms", "TIMEOUT MS", COLUMN_INTEGER},
		 {"backup", "BACKUP"}, {"unfit", "UNFIT"}, {"advice", "ADVICE"})},
	{"routes", "routes",
	 COLUMNS({"prefix", "PREFIX"}, {"nodes", "NODES", COLUMN_NODE}, {"origin", "ORIGIN"},
		 {"backups", "BACKUPS", COLUMN_NODE}, {"redistributed", "REDISTRIBUTED"})},
	{"paths", "paths",
	 COLUMNS({"node", "TO", COLUMN_NODE}, {"rule", "RULE"}, {"policy", "POLICY"},
		 {"port", "PORT"}, {"hops", "HOPS", COLUMN_NODE}, {"state", "STATE"},
		 {"share", "SHARE", COLUMN_PERCENT}, {"traffic_mbps", "MBIT/S", COLUMN_DECIMAL},
		 {"delay_ms", "DELAY MS", COLUMN_DECIMAL}, {"why", "WHY"})},
	{"ports", "ports",
	 COLUMNS({"name", "PORT"}, {"role", "ROLE"}, {"state", "STATE"}, {"driver", "DRIVER"},
		 {"mtu", "MTU", COLUMN_INTEGER}, {"rate_mbps", "MBIT/S", COLUMN_DECIMAL},
		 {"rx_packets", "RX PACKETS", COLUMN_INTEGER},
		 {"tx_packets", "TX PACKETS", COLUMN_INTEGER}, {"flows", "FLOWS", COLUMN_INTEGER},
		 {"queue_packets", "QUEUE", COLUMN_INTEGER})},
	{"bonds", "bonding",
	 COLUMNS({"flows", "BONDED FLOWS", COLUMN_INTEGER},
		 {"reordered_packets", "PUT IN ORDER", COLUMN_INTEGER},
		 {"reorder_wait_s", "WAITED S", COLUMN_DECIMAL},
		 {"missed_packets", "MISSED", COLUMN_INTEGER},
		 {"held_packets", "HELD", COLUMN_INTEGER},
		 {"held_limit", "LIMIT", COLUMN_INTEGER})},
	{"sessions", "sessions",
	 COLUMNS({"node", "NODE", COLUMN_NODE}, {"protection", "PROTECTION"}, {"cipher", "CIPHER"},
		 {"age_s", "AGE S", COLUMN_INTEGER}, {"why", "WHY"})},
	{"identities", "identities",
	 COLUMNS({"node", "NODE", COLUMN_NODE}, {"state", "STATE"}, {"serial", "SERIAL"},
		 {"revoked_up_to", "REVOKED UP TO"}, {"prefixes", "MAY ANNOUNCE"})},
	{"subscribers", "subscribers",
	 COLUMNS({"name", "SUBSCRIBER"}, TRAFFIC_COLUMNS,
		 {"down_plan_mbps", "DOWN PLAN", COLUMN_DECIMAL},
		 {"up_plan_mbps", "UP PLAN", COLUMN_DECIMAL},
		 {"down_drops", "DOWN DROPS", COLUMN_INTEGER},
		 {"up_drops", "UP DROPS", COLUMN_INTEGER},
		 {"down_delay_ms", "DOWN MS", COLUMN_DECIMAL},
		 {"up_delay_ms", "UP MS", COLUMN_DECIMAL})},
	{"drops", "drops",
	 COLUMNS({"reason", "REASON"}, {"count", "COUNT", COLUMN_INTEGER}, {"meaning", "MEANING"})},
	{"stages", "stages",
	 COLUMNS({"stage", "STAGE"}, {"share", "TIME", COLUMN_PERCENT},
		 {"cycles_per_packet", "CYCLES A PACKET", COLUMN_DECIMAL}, {"meaning", "MEANING"})},
	{"topology", "links",
	 COLUMNS({"source", "FROM", COLUMN_NODE}, {"target", "TO", COLUMN_NODE},
		 {"cost", "ETT US", COLUMN_INTEGER})},
};

void print_json(FILE *out, const json_t *json, size_t flags)
{
	char *text = json_dumps(json, flags), *rest = text;

	while (rest != NULL) {
		text_print(out, strsep(&rest, "\n"));
		fputc('\n', out);
	}
	free(text);
}

void render_json(const json_t *json)
{
	print_json(stdout, json, JSON_INDENT(2) | JSON_REAL_PRECISION(10));
}

static void render_conflicts(const json_t *conflicts)
{
	const json_t *conflict;
	size_t i;

	json_array_foreach(conflicts, i, conflict) {
		const char *port = json_string_value(json_object_get(conflict, "port"));
		const char *mac = json_string_value(json_object_get(conflict, "mac"));

		putchar('\n');
		if (mac != NULL)
			say("Conflict: on port %s, node %lld and node %lld both use the MAC "
			    "address %s. Give one another, with `ip link set ... address`.",
			    port, json_integer_value(json_object_get(conflict, "other_node")),
			    json_integer_value(json_object_get(conflict, "node")), mac);
		else if (port != NULL)
			say("Conflict: port %s hears this node itself. Look for a loop.", port);
		else
			say("Conflict: duplicate id %lld. Give one of the two nodes another "
			    "node.id.",
			    json_integer_value(json_object_get(conflict, "node")));
	}
}

static void render_other_keys(const json_t *senders)
{
	if (json_array_size(senders) == 0)
		return;
	puts("\nHeard with another key:");
	columns_print(COLUMNS({"node", "NODE", COLUMN_NODE}, {"port", "PORT"}, {"mac", "MAC"}),
		      senders, "");
}

static void render_withheld(const json_t *withheld)
{
	if (json_array_size(withheld) == 0)
		return;
	puts("\nNot redistributed:");
	columns_print(COLUMNS({"prefix", "PREFIX"}, {"reason", "REFUSED BY"}), withheld, "");
}

static void render_refused(const json_t *refused)
{
	if (json_array_size(refused) == 0)
		return;
	puts("\nRefused by `accept`:");
	columns_print(COLUMNS({"prefix", "PREFIX"}, {"node", "FROM", COLUMN_NODE}), refused, "");
}

static void render_tunnels(const json_t *tunnels)
{
	if (json_array_size(tunnels) == 0)
		return;
	puts("\nTunnels:");
	columns_print(COLUMNS({"port", "PORT"}, {"id", "NODE"}, {"address", "PEER"},
			      {"rx_bytes", "RX BYTES", COLUMN_INTEGER},
			      {"tx_bytes", "TX BYTES", COLUMN_INTEGER},
			      {"moves", "MOVES", COLUMN_INTEGER},
			      {"silent_s", "SILENT S", COLUMN_INTEGER}),
		      tunnels, "");
}

static void render_bonds(const json_t *bonds)
{
	if (json_array_size(bonds) == 0)
		return;
	puts("\nBonded flows:");
	columns_print(COLUMNS({"node", "TO"}, {"protocol", "PROTOCOL"}, {"source", "SOURCE"},
			      {"destination", "DESTINATION"},
			      {"paths_used", "PATHS", COLUMN_INTEGER},
			      {"traffic_mbps", "MBIT/S", COLUMN_DECIMAL},
			      {"queue_wait_ms", "QUEUE MS", COLUMN_DECIMAL},
			      {"reorder_wait_ms", "REORDER MS", COLUMN_DECIMAL}),
		      bonds, "");
}

static void render_hosts(const json_t *hosts)
{
	if (json_array_size(hosts) == 0)
		return;
	puts("\nThe heaviest hosts that no subscriber here holds, by sampling:");
	columns_print(COLUMNS({"address", "HOST"}, TRAFFIC_COLUMNS), hosts, "");
}

static void render_faults(const json_t *ports)
{
	const json_t *port;
	size_t i;

	json_array_foreach(ports, i, port) {
		const char *fault = json_string_value(json_object_get(port, "fault"));

		if (fault != NULL)
			printf("\nPort %s: %s\n", json_string_value(json_object_get(port, "name")),
			       fault);
	}
}

void render_subject(const char *subject, const json_t *answer)
{
	for (size_t i = 0; i < ARRAY_SIZE(layouts); i++)
		if (strcmp(subject, layouts[i].subject) == 0)
			columns_print(layouts[i].columns, json_object_get(answer, layouts[i].list),
				      "");
	render_bonds(json_object_get(answer, "bonds"));
	render_hosts(json_object_get(answer, "hosts"));
	render_refused(json_object_get(answer, "refused"));
	render_withheld(json_object_get(answer, "withheld"));
	if (json_integer_value(json_object_get(answer, "left_out")) > 0)
		printf("\nThere is no room for %lld more.\n",
		       json_integer_value(json_object_get(answer, "left_out")));
	render_other_keys(json_object_get(answer, "other_keys"));
	render_conflicts(json_object_get(answer, "conflicts"));
	render_tunnels(json_object_get(answer, "tunnels"));
	render_faults(json_object_get(answer, "ports"));
}

void render_hops(const json_t *path)
{
	const json_t *round_trip = json_object_get(path, "round_trip_ms");

	printf("\n%s, share %.1f%%", json_string_value(json_object_get(path, "state")),
	       100 * json_number_value(json_object_get(path, "share")));
	if (json_is_number(round_trip))
		printf(", probe round trip %.2f ms", json_number_value(round_trip));
	printf(" (%s)\n", json_string_value(json_object_get(path, "why")));
	columns_print(COLUMNS({"from", "FROM", COLUMN_NODE}, {"to", "TO", COLUMN_NODE},
			      LINK_COLUMNS, {"flows", "FLOWS", COLUMN_INTEGER}),
		      json_object_get(path, "links"), "  ");
}

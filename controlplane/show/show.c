#include "controlplane/show/show.h"

#include "controlplane/core/identity/trust.h"
#include "controlplane/core/neighbor/conflicts.h"
#include "controlplane/core/neighbor/rate_advice.h"
#include "controlplane/daemon/delivery.h"
#include "controlplane/daemon/drains.h"
#include "controlplane/daemon/reload.h"
#include "controlplane/show/show_backups.h"
#include "controlplane/show/show_bonds.h"
#include "controlplane/show/show_names.h"
#include "controlplane/show/show_routes.h"
#include "controlplane/show/show_sessions.h"
#include "controlplane/show/show_subscribers.h"
#include "controlplane/show/show_topology.h"
#include "controlplane/show/show_tunnels.h"

#include <math.h>

const char *const show_subjects[] = {
#define X(name) #name,
	SHOW_SUBJECTS(X)
#undef X
		NULL,
};

json_t *show_number(double value)
{
	return isfinite(value) ? json_real(round(value * 1e4) / 1e4) : json_null();
}

static json_t *count(uint64_t value)
{
	return json_integer((json_int_t)value);
}

static json_t *conflict_json(const struct daemon *daemon, const struct conflict *conflict)
{
	const char *port = daemon_port_name(daemon, conflict->key.port);
	const uint16_t node = conflict->key.node;
	char mac[MAC_TEXT_SIZE];

	if (conflict->key.kind == CONFLICT_DUPLICATE_ID)
		return json_pack("{ss si}", "kind", "duplicate_id", "node", node);
	if (conflict->key.kind == CONFLICT_HEARS_ITSELF)
		return json_pack("{ss si ss}", "kind", "hears_itself", "node", node, "port", port);
	return json_pack("{ss si si ss ss}", "kind", "duplicate_mac", "node", node, "other_node",
			 conflict->other_node, "port", port, "mac",
			 mac_format(&conflict->mac, mac));
}

static json_t *text_if_any(const char *text)
{
	return text[0] != '\0' ? json_string(text) : NULL;
}

static json_t *conflicts(const struct daemon *daemon)
{
	const struct conflict *conflict;
	json_t *list = json_array();

	TABLE_FOREACH(conflict, core_conflicts(daemon->core))
		json_array_append_new(list, conflict_json(daemon, conflict));
	return list;
}

static json_t *undeliverable(const struct config *config)
{
	json_t *list = json_array();
	char text[PREFIX_TEXT_SIZE];

	for (unsigned int i = 0; i < config->announce_count; i++)
		if (delivery_is_lost(&config->announce[i].prefix))
			json_array_append_new(list, json_string(prefix_format(
							    &config->announce[i].prefix, text)));
	return list;
}

json_t *show_fault(enum fault_kind kind, const struct fault *fault)
{
	static const char *const kinds[] = {
#define X(name) #name,
		FAULT_KINDS(X)
#undef X
	};

	return json_pack("{ss si so* so*}", "kind", kinds[kind], "count", fault->count, "node",
			 fault->node != 0 ? json_integer(fault->node) : NULL, "subject",
			 text_if_any(fault->subject));
}

json_t *show_faults(const struct daemon *daemon)
{
	const struct faults faults = core_faults(daemon->core);
	json_t *list = json_array();

	for (unsigned int kind = 0; kind < FAULT_COUNT; kind++)
		json_array_append_new(list, show_fault(kind, &faults.of[kind]));
	return list;
}

static json_t *show_node(const struct daemon *daemon)
{
	struct core_counters counters = daemon_core_counters(daemon);
	const struct trial *trial = &daemon->config->trial;
	const struct core *core = daemon->core;
	json_t *row =
		json_pack("{si ss? ss ss si sb si so so}", "id", core_env(core)->id, "name",
			  daemon_node_name(daemon, daemon->config->id), "version", BRAID_VERSION,
			  "policy", policy_names[daemon->config->policy.rules[0].policy], "keys",
			  daemon->keys.count, "yielding", core_is_yielding(core), "conflicts",
			  core_conflicts(core)->count, "searches", count(counters.searches),
			  "control_bytes", count(counters.control_bytes));
	struct error error;

	if (drains_whole_node())
		json_object_set_new(row, "drained", json_true());
	if (trial->state != TRIAL_NONE)
		json_object_set_new(
			row, "trial",
			json_string(trial->state == TRIAL_RUNNING ? "running" : "rejected"));
	if (trial->state == TRIAL_RUNNING)
		json_object_set_new(row, "trial_left_s",
				    json_integer((trial->ends_us - daemon->now_us) / SEC));
	return json_pack("{s[o] so so so* ss* ss*}", "node", show_backups_of_node(daemon, row),
			 "conflicts", conflicts(daemon), "undeliverable",
			 undeliverable(daemon->config), "metrics_fault",
			 text_if_any(daemon->metrics_fault.text), "ports_fault",
			 daemon_check_ports(daemon, &error) < 0 ? error.text : NULL, "edited",
			 daemon_edited_secret(daemon));
}

static json_t *record_json(const struct hop_record *record)
{
	return json_pack("{ss so so so so so si si si}", "state", link_state_name(record->state),
			 "rate_mbps", show_number(record->rate_bps / 1e6), "utilisation",
			 show_number(record->utilisation), "delay_ms",
			 show_number(record->delay_us / 1e3), "loss", show_number(record->loss),
			 "drops", show_number(record->drops), "queue_packets",
			 record->queue_packets, "flows", record->flows, "mtu", record->mtu);
}

static json_t *joined(json_t *first, json_t *second)
{
	json_object_update_new(first, second);
	return first;
}

json_t *show_neighbor(const struct daemon *daemon, const struct neighbor *neighbor)
{
	double signal_dbm = neighbor->signal_count > 0
				    ? neighbor->signals[neighbor->signal_count - 1].dbm
				    : NAN;
	char mac[MAC_TEXT_SIZE];
	json_t *row = json_pack("{si ss si ss sb si so}", "id", neighbor->hop.node, "port",
				daemon_port_name(daemon, neighbor->hop.tx_port), "remote_port",
				neighbor->hop.rx_port, "mac", mac_format(&neighbor->mac, mac),
				"static", neighbor->is_static, "failures", neighbor->link.failures,
				"signal_dbm", show_number(signal_dbm));

	json_object_set_new(row, "proven", json_boolean(neighbor->serial != UNPROVEN));
	json_object_set_new(row, "tags_echoes", json_boolean(neighbor->tags_echoes));
	return joined(row, record_json(&neighbor->link.record));
}

static json_t *other_keys(const struct daemon *daemon)
{
	const struct core_port *port;
	json_t *list = json_array();
	char mac[MAC_TEXT_SIZE];

	TABLE_FOREACH(port, core_ports(daemon->core))
		if (port_hears_other_key(port, daemon->now_us))
			json_array_append_new(list,
					      json_pack("{ss si ss}", "port", port->name, "node",
							port->other_key.node, "mac",
							mac_format(&port->other_key.mac, mac)));
	return list;
}

static json_t *show_neighbors(const struct daemon *daemon)
{
	const struct neighbor *neighbor;
	json_t *list = json_array();

	TABLE_FOREACH(neighbor, core_neighbors(daemon->core))
		json_array_append_new(list, show_neighbor(daemon, neighbor));
	return json_pack("{so so so}", "neighbors", list, "conflicts", conflicts(daemon),
			 "other_keys", other_keys(daemon));
}

json_t *show_link(const struct daemon *daemon, const struct neighbor *neighbor)
{
	const struct link_findings *found = &neighbor->link.findings;
	const struct hop_record *record = &neighbor->link.record;
	const uint8_t faults = record->state != LINK_DOWN ? neighbor->health.faults : 0;
	char advice[RATE_ADVICE_SIZE];
	json_t *row = json_pack(
		"{si ss si ss so so so ss ss? so so sb so so so}", "id", neighbor->hop.node, "port",
		daemon_port_name(daemon, neighbor->hop.tx_port), "remote_port",
		neighbor->hop.rx_port, "state", link_state_name(record->state), "ceiling_mbps",
		show_number(found->ceiling_bps / 1e6), "rate_mbps",
		show_number(record->rate_bps / 1e6), "most_mbps",
		show_number(found->most_bps / 1e6), "rate_setting",
		rate_verdict_name(found->verdict), "advice", rate_advice(found, advice),
		"data_loss", show_number(found->data_loss), "flow_loss",
		show_number(record->flow_loss), "repairing", found->repairing, "resent",
		count(found->resent), "pauses", count(found->pauses), "timeout_ms",
		show_number(found->timeout_us / 1e3));

	json_object_update_new(
		row, json_pack("{ss? sb sb}", "unfit", link_unfit_text(record->trouble), "lossy",
			       faults & LINK_FAULT_LOSSY, "slow", faults & LINK_FAULT_SLOW));
	return show_backup_of_link(daemon, neighbor, row);
}

static json_t *show_links(const struct daemon *daemon)
{
	const struct neighbor *neighbor;
	json_t *list = json_array();

	TABLE_FOREACH(neighbor, core_neighbors(daemon->core))
		json_array_append_new(list, show_link(daemon, neighbor));
	return json_pack("{so}", "links", list);
}

json_t *show_rule(struct pathset_key set)
{
	return set.rule > 0 ? json_integer(set.rule - 1) : json_null();
}

json_t *show_prefixes(const struct table *by_target, uint32_t target)
{
	const struct prefix *prefix;
	json_t *list = json_array();
	char text[PREFIX_TEXT_SIZE];

	for (unsigned int i = 0;
	     i < PREFIXES_NAMED && (prefix = target_prefix(by_target, target, i)) != NULL; i++)
		json_array_append_new(list, json_string(prefix_format(prefix, text)));
	return list;
}

static json_t *path_json(const struct daemon *daemon, const struct path_set *set,
			 const struct core_path *path)
{
	const struct policy_path *known = &path->known;
	const struct neighbor *first = core_find_neighbor(daemon->core, known->route.hops[0]);
	json_t *hops = json_array(), *links = json_array();
	char why[160];

	for (unsigned int i = 0; i < known->route.count; i++) {
		const struct hop_record *record = &known->records[i];
		struct hop hop = known->route.hops[i];

		json_array_append_new(hops, json_integer(hop.node));
		json_array_append_new(
			links, joined(json_pack("{si si si si so}", "from",
						route_sender(&known->route, daemon->config->id, i),
						"to", hop.node, "tx_port", hop.tx_port, "users",
						record->users, "cost", show_number(record->cost)),
				      record_json(record)));
	}
	core_explain_path(daemon->core, set, path, why, sizeof(why));
	return json_pack(
		"{so so ss ss so so so so so si si ss so}", "hops", hops, "share",
		show_number(known->share), "state", path_health_name(path->health), "port",
		daemon_port_name(daemon, first != NULL ? first->hop.tx_port : 0), "packets",
		count(path->packets), "bytes", count(path->bytes), "traffic_mbps",
		show_number(known->rate_bps / 1e6), "delay_ms",
		show_number(path_delay_us(known) / 1e3), "round_trip_ms",
		show_number(path->round_trip_us > 0 ? (double)path->round_trip_us / 1e3 : NAN),
		"mtu", path_packet_mtu(set, path), "largest_packet",
		path_packet_max(set, path, daemon->config->mtu), "why", why, "links", links);
}

void show_set(const struct daemon *daemon, const struct path_set *set, json_t *paths)
{
	json_t *prefixes = show_prefixes(core_prefixes_by_target(daemon->core), set->key.target);

	for (unsigned int i = 0; i < set->count; i++) {
		json_t *row = json_pack(
			"{si sO so ss}", "node", route_end(&set->paths[i]->known.route), "prefixes",
			prefixes, "rule", show_rule(set->key), "policy", policy_names[set->policy]);

		json_array_append_new(paths, joined(row, path_json(daemon, set, set->paths[i])));
	}
	json_decref(prefixes);
}

static json_t *show_paths(const struct daemon *daemon)
{
	const struct path_set *set;
	json_t *list = json_array();

	TABLE_FOREACH(set, core_sets(daemon->core))
		show_set(daemon, set, list);
	return joined(json_pack("{so}", "paths", list), show_bonds(daemon));
}

static json_t *drained_neighbors(const struct port_drain *drain)
{
	json_t *list = drain->count > 0 ? json_array() : NULL;

	for (unsigned int i = 0; i < drain->count; i++)
		json_array_append_new(list, json_integer(drain->neighbors[i]));
	return list;
}

static json_t *show_ports(const struct daemon *daemon)
{
	json_t *list = json_array();

	for (unsigned int i = 0; i < MIN(daemon->port_count, daemon->counters.port_count); i++) {
		const struct port_counters *counters = &daemon->counters.ports[i];
		const struct msg_port *port = &daemon->ports[i];
		const struct port_drain drain = drains_of(port->name);
		char mac[MAC_TEXT_SIZE];

		if (port->name[0] == '\0')
			continue;
		json_array_append_new(
			list,
			json_pack("{ss si ss ss ss ss si so so so so so si si so so? so*}", "name",
				  port->name, "number", port->number, "role",
				  role_names[port->is_mesh ? ROLE_MESH : ROLE_EDGE], "state",
				  !counters->up                  ? "down"
				  : port->is_mesh && drain.whole ? "draining"
								 : "up",
				  "driver", counters->driver, "mac", mac_format(&port->mac, mac),
				  "mtu", counters->mtu, "rate_mbps",
				  show_number((double)counters->rate_bps / 1e6), "rx_packets",
				  count(counters->rx_packets), "tx_packets",
				  count(counters->tx_packets), "rx_bytes",
				  count(counters->rx_bytes), "tx_bytes", count(counters->tx_bytes),
				  "flows", counters->flows, "queue_packets",
				  counters->queue_packets, "tx_errors", count(counters->tx_errors),
				  "fault", text_if_any(port->fault), "drained",
				  drained_neighbors(&drain)));
	}
	return json_pack("{so so so}", "ports", list, "tunnels", show_tunnels(daemon),
			 "monotonic_us", count(daemon->counters.time_us));
}

static json_t *serial_json(uint32_t serial)
{
	return serial != 0 ? json_integer(serial) : json_null();
}

static json_t *known_json(const struct known_node *known)
{
	bool valid = known->serial != UNPROVEN;
	struct credential certificate;
	json_t *prefixes = json_array();
	char text[PREFIX_TEXT_SIZE];

	if (!valid || !credential_parse(&certificate, &known->certificate))
		certificate.count = 0;
	for (unsigned int i = 0; i < certificate.count; i++)
		json_array_append_new(prefixes,
				      json_string(prefix_format(&certificate.prefixes[i], text)));
	return json_pack("{si ss so so so}", "node", known->node, "state",
			 valid ? "valid" : "revoked", "serial", serial_json(known->serial),
			 "revoked_up_to", serial_json(known->revoked), "prefixes", prefixes);
}

static json_t *show_identities(const struct daemon *daemon)
{
	json_t *list = json_array();

	for (unsigned int node = 1; daemon->trust != NULL && node <= NODE_ID_MAX; node++) {
		const struct known_node *known = trust_find(daemon->trust, node);

		if (known != NULL)
			json_array_append_new(list, known_json(known));
	}
	return json_pack("{so}", "identities", list);
}

static void add_drop(json_t *list, const char *reason, const char *meaning, uint64_t value)
{
	json_array_append_new(list, json_pack("{ss so ss}", "reason", reason, "count", count(value),
					      "meaning", meaning));
}

static json_t *show_drops(const struct daemon *daemon)
{
	struct core_counters counters = daemon_core_counters(daemon);
	json_t *list = json_array();

#define X(name, help) add_drop(list, #name, help, daemon->counters.drops[DROP_##name]);
	DROP_REASONS(X)
#undef X
#define X(name, help) add_drop(list, #name, help, counters.refused[REFUSED_##name]);
	CORE_REFUSALS(X)
#undef X
	add_drop(list, "client_table_full", "braidctl connection closed for want of room",
		 daemon->clients_refused);
	return json_pack("{so}", "drops", list);
}

static json_t *stage_json(const struct stage_times *times, enum stage stage, const char *name,
			  const char *help)
{
	const bool for_packets = times->packets > 0 && stage != STAGE_poll && stage != STAGE_sleep;
	const double cycles = (double)times->cycles[stage];
	double total = 0;

	for (int other = 0; other < STAGE_COUNT; other++)
		total += (double)times->cycles[other];
	return json_pack("{ss sf so ss}", "stage", name, "share",
			 total > 0 ? round(1e4 * cycles / total) / 1e4 : 0, "cycles_per_packet",
			 for_packets ? json_real(round(10 * cycles / (double)times->packets) / 10)
				     : json_null(),
			 "meaning", help);
}

static json_t *show_stages(const struct daemon *daemon)
{
	const struct stage_times *times = &daemon->counters.stages;
	json_t *list = json_array();

#define X(name, help) json_array_append_new(list, stage_json(times, STAGE_##name, #name, help));
	STAGES(X)
#undef X
	return json_pack("{sI so}", "packets", (json_int_t)times->packets, "stages", list);
}

json_t *show_subject(const struct daemon *daemon, enum show_subject subject)
{
	static json_t *(*const shows[])(const struct daemon *) = {
#define X(name) show_##name,
		SHOW_SUBJECTS(X)
#undef X
	};

	return shows[subject](daemon);
}

#include "controlplane/http/metrics.h"

#include "controlplane/http/path_series.h"

#include <stdlib.h>

/* A metric is one column of one table of `show`, as the copy of the state has it. */
static const struct metric {
	const char *table;
	const char *key;
	double scale; /* 0: the labels say it all, and the value is 1 */
	const char *name;
	const char *help;
} metrics[] = {
	{"node", "conflicts", 1, "conflicts", "Duplicate ids and MAC addresses, and looped ports"},
	{"node", "searches", 1, "searches_total", "Route requests that this node has flooded"},
	{"node", "control_bytes", 1, "control_bytes_total", "Control frames sent, echoes apart"},
	{"node", "backup_prefixes_in_use", 1, "backup_prefixes_in_use",
	 "Backup prefixes that this node has to announce"},
	{"faults", "count", 1, "faults", "Cases of what the doctor finds wrong with this node"},
	{"names", "node", 0, "node_info", "Always 1: the labels are this node's id and name"},
	{"ports", "state", 1, "port_up", "Whether the port is up and not draining"},
	{"ports", "rx_packets", 1, "port_rx_packets_total", "Frames received"},
	{"ports", "tx_packets", 1, "port_tx_packets_total", "Frames sent"},
	{"ports", "rx_bytes", 1, "port_rx_bytes_total", "Bytes received"},
	{"ports", "tx_bytes", 1, "port_tx_bytes_total", "Bytes sent"},
	{"ports", "flows", 1, "port_flows", "Flows sent in the last 10 to 20 s"},
	{"ports", "queue_packets", 1, "port_queue_packets", "Packets in the shaper's queue"},
	{"tunnel_addresses", "id", 0, "tunnel_info",
	 "Always 1: the label gives the peer's address"},
	{"tunnels", "rx_bytes", 1, "tunnel_rx_bytes_total", "Bytes of IP packets from the peer"},
	{"tunnels", "tx_bytes", 1, "tunnel_tx_bytes_total", "Bytes of IP packets to the peer"},
	{"tunnels", "moves", 1, "tunnel_moves_total", "Changes of the peer's address or UDP port"},
	{"neighbors", "state", 1, "neighbor_up", "Whether the link is up and not held back"},
	{"neighbors", "failures", 1, "neighbor_failures_total", "Times that the link went silent"},
	{"neighbors", "rate_mbps", 1e6 / 8, "neighbor_rate_bytes_per_second",
	 "What the link carries now"},
	{"neighbors", "utilisation", 1, "neighbor_utilisation_ratio",
	 "Airtime offered to the link's port"},
	{"neighbors", "delay_ms", 1e-3, "neighbor_delay_seconds", "One-way delay, queues included"},
	{"neighbors", "loss", 1, "neighbor_loss_ratio", "One-way loss of echoes"},
	{"neighbors", "mtu", 1, "neighbor_mtu_bytes", "Largest frame that the link carries"},
	{"links", "data_loss", 1, "link_data_loss_ratio", "Loss of data, before any repair"},
	{"links", "lossy", 1, "link_lossy", "Whether it keeps losing frames"},
	{"links", "slow", 1, "link_slow", "Whether it is far slower than it should be"},
	{"links", "resent", 1, "link_resent_frames_total", "Frames sent again to repair loss"},
	{"links", "pauses", 1, "link_pauses_total", "Silences that were not held against it"},
	{"links", "backup_in_use", 1, "link_backup_in_use",
	 "Whether it is a backup and carries data"},
	{"paths", "state", 1, "path_up", "Whether the path is trusted"},
	{"paths", "share", 1, "path_share_ratio", "The path's share of its destination's traffic"},
	{"paths", "packets", 1, "path_packets_total", "Packets sent on the path"},
	{"paths", "bytes", 1, "path_bytes_total", "Bytes sent on the path"},
	{"paths", "delay_ms", 1e-3, "path_delay_seconds", "One-way delay of the path"},
	{"destinations", "paths_up", 1, "destination_paths_up", "Trusted paths to the node"},
	{"destinations", "traffic_mbps", 1e6 / 8, "destination_traffic_bytes_per_second",
	 "What this node sends to it, on all paths"},
	{"destinations", "delay_ms", 1e-3, "destination_delay_seconds",
	 "One-way delay of the quickest trusted path"},
	{"bonds", "paths_used", 1, "bond_paths",
	 "The most paths that a bonded flow to the node may take"},
	{"bonds", "traffic_mbps", 1e6 / 8, "bond_traffic_bytes_per_second",
	 "What those flows send"},
	{"bonds", "queue_wait_ms", 1e-3, "bond_queue_wait_seconds",
	 "The longest that their packets wait for a path"},
	{"bonds", "reorder_wait_ms", 1e-3, "bond_reorder_wait_seconds",
	 "The longest that they wait for their turn at the far end"},
	{"bonding", "flows", 1, "bond_flows", "Flows that this node bonds"},
	{"bonding", "reordered_packets", 1, "reorder_packets_total",
	 "Bonded and copied packets delivered in order"},
	{"bonding", "reorder_wait_s", 1, "reorder_wait_seconds_total",
	 "Time that they waited for their turn"},
	{"bonding", "missed_packets", 1, "reorder_missed_packets_total",
	 "Packets that their flow went on without"},
	{"bonding", "held_packets", 1, "reorder_held_packets", "Packets that wait for their turn"},
	{"bonding", "held_limit", 1, "reorder_limit_packets", "The most that may wait"},
	{"subscribers", "down_bytes", 1, "subscriber_down_bytes_total",
	 "IP bytes to the subscriber"},
	{"subscribers", "up_bytes", 1, "subscriber_up_bytes_total", "IP bytes from the subscriber"},
	{"subscribers", "down_drops", 1, "subscriber_down_drops_total",
	 "Packets to it that were beyond its plan"},
	{"subscribers", "up_drops", 1, "subscriber_up_drops_total",
	 "Packets from it that were beyond its plan"},
	{"sessions", "node", 0, "session_info",
	 "Always 1: the label says how the traffic with a node is protected"},
	{"drops", "count", 1, "drops_total", "Packets dropped and entries refused"},
};

/* The columns that tell a table's rows apart. */
static const struct labels {
	const char *table, *keys[6];
} labels[] = {
	{"node", {NULL}},
	{"faults", {"kind"}},
	{"names", {"node", "name"}},
	{"ports", {"name", "role"}},
	{"neighbors", {"id", "port", "remote_port"}},
	{"tunnels", {"id", "port", "remote_port"}},
	{"tunnel_addresses", {"id", "port", "remote_port", "address"}},
	{"links", {"id", "port", "remote_port"}},
	{"paths", {"prefixes", "rule", "node", "hops", "links"}},
	{"destinations", {"node"}},
	{"bonds", {"node"}},
	{"bonding", {NULL}},
	{"subscribers", {"name"}},
	{"drops", {"reason"}},
	{"sessions", {"node", "protection"}},
};

static const char *const *labels_of(const char *table)
{
	size_t i = 0;

	while (i + 1 < ARRAY_SIZE(labels) && strcmp(labels[i].table, table) != 0)
		i++;
	return labels[i].keys;
}

static void write_scalar(FILE *out, const json_t *value)
{
	/* Of a link, only the port that it leaves by: enough to tell parallel ones apart. */
	if (json_is_object(value))
		value = json_object_get(value, "tx_port");
	if (json_is_integer(value))
		fprintf(out, "%lld", json_integer_value(value));
	for (const char *c = json_string_value(value); c != NULL && *c != '\0'; c++)
		fprintf(out, "%s%c", strchr("\"\\\n", *c) != NULL ? "\\" : "",
			*c == '\n' ? 'n' : *c);
}

static void write_label_value(FILE *out, const json_t *value)
{
	const json_t *item;
	size_t i;

	write_scalar(out, value);
	json_array_foreach(value, i, item) {
		fputs(i > 0 ? "," : "", out);
		write_scalar(out, item);
	}
}

static bool is_working(const char *state)
{
	return strcmp(state, "up") == 0 || strcmp(state, "backup") == 0;
}

static void write_sample(FILE *out, const struct metric *metric, const json_t *row)
{
	const json_t *value = json_object_get(row, metric->key);
	const char *const *keys = labels_of(metric->table);
	const bool is_port = strcmp(metric->table, "ports") == 0;

	if (json_is_null(value) && metric->scale != 0)
		return;
	fprintf(out, "braid_%s", metric->name);
	for (size_t i = 0; keys[i] != NULL; i++) {
		fprintf(out, "%c%s=\"", i == 0 ? '{' : ',',
			is_port && strcmp(keys[i], "name") == 0 ? "port" : keys[i]);
		write_label_value(out, json_object_get(row, keys[i]));
		fputs(keys[i + 1] == NULL ? "\"}" : "\"", out);
	}
	fprintf(out, " %.15g\n",
		metric->scale == 0       ? 1
		: json_is_boolean(value) ? json_is_true(value)
		: json_is_string(value)  ? is_working(json_string_value(value))
					 : json_number_value(value) * metric->scale);
}

static void write_head(FILE *out, const char *name, const char *help)
{
	fprintf(out, "# HELP braid_%s %s.\n# TYPE braid_%s %s\n", name, help, name,
		strstr(name, "_total") != NULL ? "counter" : "gauge");
}

static void write_gauge(FILE *out, const char *name, const char *help, size_t value)
{
	write_head(out, name, help);
	fprintf(out, "braid_%s %zu\n", name, value);
}

/* Flows come and go without end, so labels must not name them. */
static json_t *bonds_by_node(const json_t *flows)
{
	json_t *rows = json_array(), *flow, *value;
	const char *key;
	size_t i;

	json_array_foreach(flows, i, flow) {
		json_t *node = json_object_get(flow, "node"), *row;
		size_t at = 0;

		while ((row = json_array_get(rows, at++)) != NULL &&
		       !json_equal(json_object_get(row, "node"), node))
			continue;
		if (row == NULL) {
			json_array_append_new(rows, json_copy(flow));
			continue;
		}
		json_object_foreach(flow, key, value) {
			double before = json_number_value(json_object_get(row, key));

			if (strcmp(key, "traffic_mbps") == 0)
				json_object_set_new(row, key,
						    json_real(before + json_number_value(value)));
			else if (json_number_value(value) > before)
				json_object_set(row, key, value);
		}
	}
	return rows;
}

static int most_bytes_first(const void *left, const void *right)
{
	const struct traffic_use *a = ((const struct subscriber_sample *)left)->use.ways;
	const struct traffic_use *b = ((const struct subscriber_sample *)right)->use.ways;
	const uint64_t a_bytes = a[DOWN].bytes + a[UP].bytes, b_bytes = b[DOWN].bytes + b[UP].bytes;

	return (a_bytes < b_bytes) - (a_bytes > b_bytes);
}

static json_t *choose_subscribers(const struct state_copy *state, int64_t now_us)
{
	static struct label_limit limit;
	const size_t size = state->subscriber_count * sizeof(*state->subscribers);
	struct subscriber_sample *sorted = memcpy(xcalloc(1, size), state->subscribers, size);
	json_t *rows = json_array();

	label_limit_begin_scrape(&limit);
	qsort(sorted, state->subscriber_count, sizeof(*sorted), most_bytes_first);
	for (size_t i = 0; i < state->subscriber_count; i++)
		if (label_limit_admit(&limit, sorted[i].use.id, now_us))
			json_array_append_new(rows, subscriber_sample_json(&sorted[i]));
	free(sorted);
	return rows;
}

void metrics_write(FILE *out, const struct state_copy *state, int64_t now_us)
{
	static struct label_limit path_labels;
	json_t *tables, *paths, *subscribers, *row;
	size_t i;

	write_gauge(out, "dataplane_attached",
		    "Whether the control plane is attached to its data plane", state->attached);
	if (!state->attached)
		return;
	paths = path_series_choose(&path_labels, state, now_us);
	write_gauge(out, "paths_unlisted", "Paths that are beyond the limits of braid_path_*",
		    state->path_count - json_array_size(paths));
	subscribers = choose_subscribers(state, now_us);
	write_gauge(out, "subscribers_unlisted",
		    "Subscribers that are beyond the limits of braid_subscriber_*",
		    state->subscriber_count - json_array_size(subscribers));
	tables = json_pack("{so so so}", "paths", paths, "subscribers", subscribers, "destinations",
			   path_series_destinations(state));
	json_object_update(tables, state->shown);
	json_object_set_new(tables, "bonds", bonds_by_node(json_object_get(tables, "bonds")));
	json_object_set(tables, "tunnel_addresses", json_object_get(tables, "tunnels"));
	for (size_t m = 0; m < ARRAY_SIZE(metrics); m++) {
		write_head(out, metrics[m].name, metrics[m].help);
		json_array_foreach(json_object_get(tables, metrics[m].table), i, row)
			write_sample(out, &metrics[m], row);
	}
	json_decref(tables);
}

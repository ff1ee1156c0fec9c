#include "controlplane/http/metrics.h"

#include "controlplane/show/show.h"

#include <arpa/inet.h>
#include <errno.h>
#include <microhttpd.h>
#include <stdlib.h>

#define REFRESH_US SEC
#define CONNECTIONS_MAX 64
#define CONNECTION_TIMEOUT_S 10

/* A metric is one column of one `show` table. */
static const struct metric {
	enum show_subject subject;
	const char *key;
	double scale; /* 0: the labels say it all, and the value is 1 */
	const char *name;
	const char *help;
} metrics[] = {
	{SHOW_node, "conflicts", 1, "conflicts",
	 "Duplicate ids and MAC addresses, and looped ports"},
	{SHOW_node, "searches", 1, "searches_total", "Route requests that this node has flooded"},
	{SHOW_node, "control_bytes", 1, "control_bytes_total", "Control frames sent, echoes apart"},
	{SHOW_ports, "state", 1, "port_up", "Whether the port is up and not draining"},
	{SHOW_ports, "rx_packets", 1, "port_rx_packets_total", "Frames received"},
	{SHOW_ports, "tx_packets", 1, "port_tx_packets_total", "Frames sent"},
	{SHOW_ports, "rx_bytes", 1, "port_rx_bytes_total", "Bytes received"},
	{SHOW_ports, "tx_bytes", 1, "port_tx_bytes_total", "Bytes sent"},
	{SHOW_ports, "flows", 1, "port_flows", "Flows sent in the last 10 to 20 s"},
	{SHOW_ports, "queue_packets", 1, "port_queue_packets", "Packets in the shaper's queue"},
	{SHOW_neighbors, "state", 1, "neighbor_up", "Whether the link is up and not held back"},
	{SHOW_neighbors, "failures", 1, "neighbor_failures_total",
	 "Times that the link went silent"},
	{SHOW_neighbors, "rate_mbps", 1e6 / 8, "neighbor_rate_bytes_per_second",
	 "What the link carries now"},
	{SHOW_neighbors, "utilisation", 1, "neighbor_utilisation_ratio",
	 "Airtime offered to the link's port"},
	{SHOW_neighbors, "delay_ms", 1e-3, "neighbor_delay_seconds",
	 "One-way delay, queues included"},
	{SHOW_neighbors, "loss", 1, "neighbor_loss_ratio", "One-way loss of echoes"},
	{SHOW_neighbors, "mtu", 1, "neighbor_mtu_bytes", "Largest frame that the link carries"},
	{SHOW_links, "data_loss", 1, "link_data_loss_ratio", "Loss of data, before any repair"},
	{SHOW_links, "resent", 1, "link_resent_frames_total", "Frames sent again to repair loss"},
	{SHOW_links, "pauses", 1, "link_pauses_total", "Silences that were not held against it"},
	{SHOW_paths, "state", 1, "path_up", "Whether the path is trusted"},
	{SHOW_paths, "share", 1, "path_share_ratio",
	 "The path's share of its destination's traffic"},
	{SHOW_paths, "packets", 1, "path_packets_total", "Packets sent on the path"},
	{SHOW_paths, "bytes", 1, "path_bytes_total", "Bytes sent on the path"},
	{SHOW_paths, "delay_ms", 1e-3, "path_delay_seconds", "One-way delay of the path"},
	{SHOW_sessions, "node", 0, "session_info",
	 "Always 1: the label says how the traffic with a node is protected"},
	{SHOW_drops, "count", 1, "drops_total", "Packets dropped and entries refused"},
};

/* The columns that tell a table's rows apart. */
static const char *const labels[][6] = {
	[SHOW_node] = {NULL},
	[SHOW_ports] = {"name", "role"},
	[SHOW_neighbors] = {"id", "port", "remote_port"},
	[SHOW_links] = {"id", "port", "remote_port"},
	[SHOW_paths] = {"prefixes", "rule", "node", "hops", "links"},
	[SHOW_drops] = {"reason"},
	[SHOW_sessions] = {"node", "protection"},
};

static struct MHD_Daemon *http;
static int64_t refreshed_us = LONG_AGO;

static void write_scalar(FILE *out, const json_t *value)
{

	/* Of a link, only the port that it leaves by: enough to tell parallel ones apart. */
	if (json_is_object(value))
		value = json_object_get(value, "tx_port");
	if (json_is_integer(value))
		fprintf(out, "%lld", json_integer_value(value));
	for (const char *c = json_string_value(value); c != NULL && *c != '\0'; c++)
		fprintf(out, "%s%c", *c == '"' || *c == '\\' ? "\\" : "", *c);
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

static void write_sample(FILE *out, const struct metric *metric, const json_t *row)
{
	const json_t *value = json_object_get(row, metric->key);
	const char *const *keys = labels[metric->subject];

	fprintf(out, "braid_%s", metric->name);
	for (size_t i = 0; keys[i] != NULL; i++) {
		fprintf(out, "%c%s=\"", i == 0 ? '{' : ',',
			strcmp(keys[i], "name") == 0 ? "port" : keys[i]);
		write_label_value(out, json_object_get(row, keys[i]));
		fputs(keys[i + 1] == NULL ? "\"}" : "\"", out);
	}
	fprintf(out, " %.15g\n",
		metric->scale == 0      ? 1
		: json_is_string(value) ? strcmp(json_string_value(value), "up") == 0
					: json_number_value(value) * metric->scale);
}

static void write_head(FILE *out, const char *name, const char *help)
{
	fprintf(out, "# HELP braid_%s %s.\n# TYPE braid_%s %s\n", name, help, name,
		strstr(name, "_total") != NULL ? "counter" : "gauge");
}

static void write_metrics(FILE *out, const struct daemon *daemon)
{
	json_t *shown = NULL, *row;
	size_t i;

	write_head(out, "dataplane_attached",
		   "Whether the control plane is attached to its data plane");
	fprintf(out, "braid_dataplane_attached %d\n", daemon_is_attached(daemon));
	for (size_t m = 0; m < ARRAY_SIZE(metrics) && daemon_is_attached(daemon); m++) {
		if (m == 0 || metrics[m].subject != metrics[m - 1].subject) {
			json_decref(shown);
			shown = show_subject(daemon, metrics[m].subject);
		}
		write_head(out, metrics[m].name, metrics[m].help);
		json_array_foreach(json_object_get(shown, show_names[metrics[m].subject]), i, row)
			write_sample(out, &metrics[m], row);
	}
	json_decref(shown);
}

static enum MHD_Result respond(void *daemon, struct MHD_Connection *connection, const char *url,
			       const char *method, const char *version, const char *upload,
			       size_t *upload_size, void **state)
{
	bool found = strcmp(url, "/metrics") == 0 && strcmp(method, MHD_HTTP_METHOD_GET) == 0;
	struct MHD_Response *response;
	enum MHD_Result result;
	char *text = NULL;
	size_t size = 0;
	FILE *out = open_memstream(&text, &size);

	(void)version, (void)upload, (void)upload_size, (void)state;
	if (out == NULL)
		return MHD_NO;
	if (found)
		write_metrics(out, daemon);
	else
		fputs("The metrics are at /metrics.\n", out);
	fclose(out);
	response = MHD_create_response_from_buffer(size, text, MHD_RESPMEM_MUST_FREE);
	MHD_add_response_header(response, MHD_HTTP_HEADER_CONTENT_TYPE,
				"text/plain; version=0.0.4; charset=utf-8");
	result = MHD_queue_response(connection, found ? MHD_HTTP_OK : MHD_HTTP_NOT_FOUND, response);
	MHD_destroy_response(response);
	return result;
}

/* The address may come late, or the port be freed, and the node must not wait for either. */
static void listen_for_http(struct daemon *daemon)
{
	const struct config *config = daemon->config;
	struct sockaddr_in v4 = {.sin_family = AF_INET, .sin_port = htons(config->metrics_port)};
	struct sockaddr_in6 v6 = {.sin6_family = AF_INET6, .sin6_port = v4.sin_port};
	struct error *fault = &daemon->metrics_fault, before = *fault;
	bool is_v6;

	is_v6 = inet_pton(AF_INET6, config->metrics_address, &v6.sin6_addr) == 1;
	inet_pton(AF_INET, config->metrics_address, &v4.sin_addr);
	http = MHD_start_daemon(MHD_USE_EPOLL | (is_v6 ? MHD_USE_IPv6 : 0), config->metrics_port,
				NULL, NULL, respond, daemon, MHD_OPTION_SOCK_ADDR,
				is_v6 ? (void *)&v6 : (void *)&v4, MHD_OPTION_CONNECTION_LIMIT,
				CONNECTIONS_MAX, MHD_OPTION_CONNECTION_TIMEOUT,
				CONNECTION_TIMEOUT_S, MHD_OPTION_END);
	fault->text[0] = '\0';
	if (http == NULL)
		error_set(fault,
			  "cannot serve metrics on %s port %u yet (%s): change metrics.address or "
			  "metrics.port, unless that will pass",
			  config->metrics_address, config->metrics_port, strerror(errno));
	if (http == NULL && strcmp(fault->text, before.text) != 0)
		log_warning(daemon, "%s", fault->text);
	if (http != NULL && before.text[0] != '\0')
		log_info(daemon, "serves metrics now");
}

int metrics_fd(void)
{
	return http != NULL ? MHD_get_daemon_info(http, MHD_DAEMON_INFO_EPOLL_FD)->epoll_fd : -1;
}

int64_t metrics_run(struct daemon *daemon)
{
	MHD_UNSIGNED_LONG_LONG wait_ms = REFRESH_US / MSEC;

	if (daemon->config->metrics_address == NULL)
		return NEVER;
	if (daemon->now_us - refreshed_us >= REFRESH_US) {
		refreshed_us = daemon->now_us;
		if (http == NULL)
			listen_for_http(daemon);
		daemon_query(daemon);
	}
	if (http == NULL)
		return refreshed_us + REFRESH_US;
	MHD_run(http);
	MHD_get_timeout(http, &wait_ms);
	return MIN(refreshed_us + REFRESH_US, daemon->now_us + (int64_t)wait_ms * MSEC);
}

#include "controlplane/http/resources.h"

#include "controlplane/http/metrics.h"
#include "controlplane/http/status.h"

#include <stdlib.h>

/* The files of page/, as the build embeds them. */
#include "history_js.h"
#include "icon_svg.h"
#include "index_html.h"
#include "page_css.h"
#include "page_js.h"

#define CHART_POINTS 180

static int write_metrics(FILE *out, const struct web_request *request, struct error *error)
{
	(void)error;
	metrics_write(out, request->state, request->now_us);
	return 0;
}

static long number_in_query(struct MHD_Connection *connection, const char *key)
{
	const char *text = MHD_lookup_connection_value(connection, MHD_GET_ARGUMENT_KIND, key);

	return text != NULL ? strtol(text, NULL, 10) : 0;
}

static int write_view(FILE *out, const struct web_request *request, struct error *error)
{
	struct view_request view = {
		.width = number_in_query(request->connection, "width"),
		.height = number_in_query(request->connection, "height"),
		.legend_width = number_in_query(request->connection, "legend"),
		.node = number_in_query(request->connection, "node"),
		.held_s = (double)(request->now_us - request->graph_us) / SEC,
	};

	return status_write_view(out, request->graph, request->state, view, error);
}

static int write_map(FILE *out, const struct web_request *request, struct error *error)
{
	return status_write_map(out, request->graph, error);
}

static int write_graph(FILE *out, const struct web_request *request, struct error *error)
{
	(void)error;
	json_dumpf(request->graph, out, JSON_INDENT(1) | JSON_REAL_PRECISION(9));
	return 0;
}

struct history_request resource_history_wanted(struct MHD_Connection *connection)
{
	const long node = number_in_query(connection, "node"),
		   to = number_in_query(connection, "to");
	const long since_s = number_in_query(connection, "since") ?: 86400;

	return (struct history_request){CLAMP(node, 0, NODE_ID_MAX),
					{.since_s = CLAMP(since_s, 1, HISTORY_SPAN_MAX_S),
					 .neighbor = CLAMP(to, 0, NODE_ID_MAX),
					 .points = CHART_POINTS}};
}

static int write_history(FILE *out, const struct web_request *request, struct error *error)
{
	(void)error;
	json_dumpf(request->history, out, JSON_COMPACT | JSON_REAL_PRECISION(6));
	return 0;
}

static const struct resource resources[] = {
	{"/metrics", "text/plain; version=0.0.4; charset=utf-8", .write = write_metrics,
	 .needs_state = true},
	{"/", "text/html; charset=utf-8", index_html, &index_html_len},
	{"/icon.svg", "image/svg+xml", icon_svg, &icon_svg_len},
	{"/page.css", "text/css; charset=utf-8", page_css, &page_css_len},
	{"/page.js", "text/javascript; charset=utf-8", page_js, &page_js_len},
	{"/view.json", "application/json", .write = write_view, .needs_state = true,
	 .needs_graph = true},
	{"/history.json", "application/json", .write = write_history, .needs_history = true},
	{"/history.js", "text/javascript; charset=utf-8", history_js, &history_js_len},
	{"/map.svg", "image/svg+xml", .write = write_map, .needs_graph = true},
	{"/mesh.json", "application/json", .write = write_graph, .needs_graph = true},
};

const struct resource *resource_find(const char *url, bool with_page)
{
	for (size_t i = 0; i < (with_page ? ARRAY_SIZE(resources) : 1); i++)
		if (strcmp(url, resources[i].url) == 0)
			return &resources[i];
	return NULL;
}

#include "tools/ctl/topology.h"

#include "common/base/columns.h"

#include <stdlib.h>

static const struct column node_columns[] = {
	{"id", "NODE", COLUMN_NODE},
	{"properties.state", "STATE"},
	{"properties.version", "VERSION"},
	{"properties.prefixes", "ANNOUNCES"},
	{NULL},
};

static const struct column link_columns[] = {
	{"source", "FROM", COLUMN_NODE},
	{"properties.forward.port", "PORT"},
	{"target", "TO", COLUMN_NODE},
	{"properties.reverse.port", "PORT"},
	{"properties.state", "STATE"},
	{"properties.forward.configured_mbps", "SET >", COLUMN_DECIMAL},
	{"properties.forward.rate_mbps", "MBIT/S >", COLUMN_DECIMAL},
	{"properties.reverse.configured_mbps", "SET <", COLUMN_DECIMAL},
	{"properties.reverse.rate_mbps", "MBIT/S <", COLUMN_DECIMAL},
	{"properties.forward.load", "LOAD >", COLUMN_PERCENT},
	{"properties.reverse.load", "LOAD <", COLUMN_PERCENT},
	{"properties.forward.shown_loss", "LOSS >", COLUMN_PERCENT},
	{"properties.reverse.shown_loss", "LOSS <", COLUMN_PERCENT},
	{"properties.delay_ms", "DELAY MS", COLUMN_DECIMAL},
	{NULL},
};

/* Only data shows which way frames are lost. An idle link has just its echoes' figure. */
static void choose_loss(json_t *direction)
{
	const bool has_data = json_number_value(json_object_get(direction, "tx_mbps")) >= 0.1 &&
			      json_object_get(direction, "usual_mbps") != NULL;

	json_object_set_new(direction, "shown_loss",
			    json_real(json_number_value(
				    json_object_get(direction, has_data ? "data_loss" : "loss"))));
}

static void render_mesh(const json_t *graph)
{
	const json_t *nodes = json_object_get(graph, "nodes");
	const json_t *about = json_object_get(graph, "properties");
	const double age_s = json_number_value(json_object_get(about, "age_s"));
	const json_t *link;
	size_t i;

	json_array_foreach(json_object_get(graph, "links"), i, link) {
		choose_loss(json_object_get(json_object_get(link, "properties"), "forward"));
		choose_loss(json_object_get(json_object_get(link, "properties"), "reverse"));
	}
	columns_print(node_columns, nodes, "");
	putchar('\n');
	columns_print(link_columns, json_object_get(graph, "links"), "");
	printf("\n%lld of %zu nodes answered, in %.3f s",
	       json_integer_value(json_object_get(about, "answered")), json_array_size(nodes),
	       json_number_value(json_object_get(about, "took_s")));
	if (age_s >= 0.5)
		printf(". That was %.0f s ago: the links cannot yet afford another survey", age_s);
	puts(".");
}

int command_show_mesh(const struct invocation *call)
{
	json_t *graph;

	if (strcmp(call->arguments[0], "topology") != 0) {
		log_line("--mesh goes only with `show topology`");
		return EXIT_USAGE;
	}
	graph = client_ask(call, json_pack("{ss}", "command", "survey"));
	if (graph == NULL)
		return EXIT_FAILURE;
	if (call->json)
		render_json(graph);
	else
		render_mesh(graph);
	json_decref(graph);
	return EXIT_SUCCESS;
}

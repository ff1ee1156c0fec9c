#include "tools/ctl/map.h"

#include "common/base/json_file.h"
#include "common/map/draw.h"

#include <stdlib.h>
#include <unistd.h>

static json_t *ask_for_paths(const struct invocation *call, const char *to)
{
	struct prefix address;

	if (prefix_parse(&address, to) == PREFIX_OK)
		return client_ask(call, json_pack("{ss s{ss}}", "command", "trace", "packet",
						  "destination", to));
	return client_ask(call,
			  json_pack("{ss so}", "command", "trace", "node", json_from_node(to)));
}

static json_t *ask_for_graph(const struct invocation *call)
{
	const char *to = option_value(call, OPTION_to);
	json_t *graph = client_ask(call, json_pack("{ss}", "command", "survey")), *trace;

	if (graph == NULL || to == NULL)
		return graph;
	trace = ask_for_paths(call, to);
	if (trace == NULL) {
		json_decref(graph);
		return NULL;
	}
	json_object_set(graph, "paths", json_object_get(trace, "paths"));
	json_decref(trace);
	return graph;
}

static const char *misuse(const struct invocation *call, const char *output)
{
	const char *dot = output != NULL ? strrchr(basename(output), '.') : NULL;

	if (call->arguments[0] != NULL && call->given[OPTION_to] > 0)
		return "--to asks the running node, so it does not go with a file; `braidctl map "
		       "--to "
		       "NODE --json` saves a mesh with its paths";
	if (call->json && output != NULL)
		return "--json prints what would be drawn, so it does not go with -o";
	if (dot != NULL && strcasecmp(dot, ".svg") != 0)
		return "a map is SVG: end the name after -o in .svg";
	if (output == NULL && !call->json && isatty(STDOUT_FILENO))
		return "say where the picture goes, with -o FILE.svg";
	return NULL;
}

int command_map(const struct invocation *call)
{
	const char *saved = call->arguments[0], *output = option_value(call, OPTION_output);
	struct error error = {0};
	json_t *graph;

	if (misuse(call, output) != NULL) {
		log_line("%s", misuse(call, output));
		return EXIT_USAGE;
	}
	graph = saved != NULL ? json_file_load_large(saved, &error) : ask_for_graph(call);
	if (graph != NULL && call->json)
		render_json(graph);
	else if (graph != NULL)
		map_save(graph, saved != NULL ? saved : "the mesh's answer", output, &error);
	if (error.text[0] != '\0')
		log_line("%s", error.text);
	json_decref(graph);
	return graph != NULL && error.text[0] == '\0' ? EXIT_SUCCESS : EXIT_FAILURE;
}

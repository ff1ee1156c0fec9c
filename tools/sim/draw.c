/* The picture of a run. SVG is the map that braidctl draws, and Graphviz makes the other formats.
 */
#include "common/map/draw.h"

#include "tools/sim/experiment.h"

#include <errno.h>
#include <fcntl.h>
#include <spawn.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

/* Beyond this, names would hide the links, and the better layout would take minutes. */
#define NAMED_NODES_MAX 150

/* Graphviz gives a meaning to quotes, backslashes and entities, even inside quotes. */
static void write_text(FILE *out, const char *text)
{
	fputc('"', out);
	for (; *text != '\0'; text++) {
		if (*text == '&')
			fputs("&amp;", out);
		else
			fprintf(out, "%s%c", *text == '"' || *text == '\\' ? "\\" : "", *text);
	}
	fputc('"', out);
}

static void write_link(FILE *out, const struct map_link *link, bool named)
{
	const struct load_band *band = load_band(link->load);

	fprintf(out, "  n%u -- n%u [", link->ends[0], link->ends[1]);
	if (link->state == LINK_DOWN)
		fputs("color=black, style=dashed, label=\"down\"", out);
	else
		fprintf(out, "color=\"%s\", penwidth=%.1f", band->colour,
			1 + 5 * MIN(link->load, 1));
	if (named && band != load_bands)
		fprintf(out, ", label=\"%.0f%%\"", 100 * link->load);
	fputs("];\n", out);
}

static void write_graph(FILE *out, const struct map *map)
{
	bool named = map->node_count <= NAMED_NODES_MAX;

	fprintf(out,
		"graph mesh {\n  layout=%s; overlap=scale; outputorder=edgesfirst; fontname=sans;\n"
		"  node [fontname=sans, fontsize=10, style=filled, fillcolor=white, margin=0.03, "
		"height=0.25, width=0.25];\n"
		"  edge [fontname=sans, fontsize=9, len=1.8];\n  label=<%s. Link load:",
		named ? "neato" : "sfdp", map->title);
	for (size_t i = 0; i < LOAD_BAND_COUNT; i++)
		fprintf(out, "  <font color=\"%s\"><b>%s</b></font>", load_bands[i].colour,
			load_bands[i].meaning);
	fputs(". Boxes are gateways.>;\n", out);
	for (unsigned int i = 0; i < map->node_count; i++) {
		bool gateway = map->nodes[i].gateway;

		fprintf(out, "  n%u [shape=%s, label=", i,
			gateway ? "box"
			: named ? "ellipse"
				: "point, width=0.06, fillcolor=black");
		write_text(out, map->nodes[i].name);
		fputs("];\n", out);
	}
	for (unsigned int i = 0; i < map->link_count; i++)
		write_link(out, &map->links[i], named);
	fputs("}\n", out);
}

static int run_graphviz(FILE *graph, const char *format, const char *file, struct error *error)
{
	const char *arguments[] = {"dot", "-T", format, "-o", file, NULL};
	posix_spawn_file_actions_t files;
	int failure, status = 0;
	pid_t child;

	rewind(graph);
	posix_spawn_file_actions_init(&files);
	posix_spawn_file_actions_adddup2(&files, fileno(graph), STDIN_FILENO);
	failure =
		posix_spawnp(&child, arguments[0], &files, NULL, (char *const *)arguments, environ);
	posix_spawn_file_actions_destroy(&files);
	if (failure != 0)
		return error_set(error,
				 "cannot run dot (%s): install graphviz, or draw to a .svg file",
				 strerror(failure));
	if (waitpid(child, &status, 0) < 0 || status != 0)
		return error_set(
			error,
			"Graphviz could not write %s: end its name in .svg, .png, .pdf or .dot",
			file);
	return 0;
}

static int draw_with_graphviz(json_t *graph, const char *format, const char *file,
			      struct error *error)
{
	bool plain = strcmp(format, "dot") == 0 || strcmp(format, "gv") == 0;
	struct map map;
	int result = 0;
	FILE *out;

	if (map_read(&map, graph, file, error) < 0)
		return -1;
	out = plain ? fopen(file, "we") : tmpfile();
	if (out != NULL)
		write_graph(out, &map);
	map_free(&map);
	if (out != NULL && !plain)
		result = run_graphviz(out, format, file, error);
	if (out == NULL || (ferror(out) | fclose(out)) != 0)
		return error_set(error, "%s: %s", file, strerror(errno));
	return result;
}

/* A link has a port so that it is never taken for the way back of another. */
static json_t *link_json(const json_t *result)
{
	bool up = json_is_true(json_object_get(result, "up"));

	return json_pack("{sO sO s{si ss sO sO}}", "source", json_object_get(result, "source"),
			 "target", json_object_get(result, "target"), "properties", "source_port",
			 1, "state", link_state_name(up ? LINK_UP : LINK_DOWN), "rate_mbps",
			 json_object_get(result, "rate_mbps"), "load",
			 json_object_get(result, "utilisation"));
}

static json_t *graph_json(const struct topology *topology, const json_t *report)
{
	json_t *nodes = json_array(), *links = json_array(), *result;
	size_t i;

	for (i = 0; i < topology->node_count; i++) {
		const struct topology_node *node = &topology->nodes[i];

		if (node->part_of == 0)
			json_array_append_new(nodes,
					      json_pack("{ss s{sb}}", "id", node->name,
							"properties", "gateway", node->gateway));
	}
	json_array_foreach(json_object_get(report, "links"), i, result)
		json_array_append_new(links, link_json(result));
	return json_pack("{sO so so}", "label", json_object_get(report, "policy"), "nodes", nodes,
			 "links", links);
}

int draw(const struct topology *topology, const json_t *report, const char *file,
	 struct error *error)
{
	const char *dot = strrchr(basename(file), '.'), *format = dot != NULL ? dot + 1 : "svg";
	json_t *graph = graph_json(topology, report);
	int result = strcmp(format, "svg") == 0 ? map_save(graph, file, file, error)
						: draw_with_graphviz(graph, format, file, error);

	json_decref(graph);
	return result;
}

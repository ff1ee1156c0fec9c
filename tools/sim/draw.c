/* The picture of a mesh, through Graphviz. */
#include "tools/sim/experiment.h"

#include <errno.h>
#include <fcntl.h>
#include <spawn.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

/* Beyond this, names would hide the links, and the better layout would take minutes. */
#define NAMED_NODES_MAX 150

static const struct band {
	double below;
	const char *colour, *meaning;
} bands[] = {
	{0.005, "#c8c8c8", "idle"},       {0.3, "#2c7bb6", "under 30%"},
	{0.6, "#1a9641", "under 60%"},    {0.9, "#f09a2e", "under 90%"},
	{1e99, "#d7191c", "90% or more"},
};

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

static void write_link(FILE *out, const struct topology_link *link, const json_t *result,
		       bool named)
{
	double utilisation = json_number_value(json_object_get(result, "utilisation"));
	const struct band *band = bands;

	while (utilisation >= band->below)
		band++;
	fprintf(out, "  n%u -- n%u [", link->ends[0], link->ends[1]);
	if (json_is_false(json_object_get(result, "up")))
		fputs("color=black, style=dashed, label=\"down\"", out);
	else
		fprintf(out, "color=\"%s\", penwidth=%.1f", band->colour,
			1 + 5 * MIN(utilisation, 1));
	if (named && band != bands)
		fprintf(out, ", label=\"%.0f%%\"", 100 * utilisation);
	fputs("];\n", out);
}

static void write_graph(FILE *out, const struct topology *topology, const json_t *report)
{
	bool named = topology->node_count <= NAMED_NODES_MAX;

	fprintf(out,
		"graph mesh {\n  layout=%s; overlap=scale; outputorder=edgesfirst; fontname=sans;\n"
		"  node [fontname=sans, fontsize=10, style=filled, fillcolor=white, margin=0.03, "
		"height=0.25, width=0.25];\n"
		"  edge [fontname=sans, fontsize=9, len=1.8];\n  label=<%s. Link load:",
		named ? "neato" : "sfdp", json_string_value(json_object_get(report, "policy")));
	for (size_t i = 0; i < ARRAY_SIZE(bands); i++)
		fprintf(out, "  <font color=\"%s\"><b>%s</b></font>", bands[i].colour,
			bands[i].meaning);
	fputs(". Boxes are gateways.>;\n", out);
	for (unsigned int i = 0; i < topology->node_count; i++) {
		bool gateway = topology->nodes[i].gateway;

		fprintf(out, "  n%u [shape=%s, label=", i,
			gateway ? "box"
			: named ? "ellipse"
				: "point, width=0.06, fillcolor=black");
		write_text(out, topology->nodes[i].name);
		fputs("];\n", out);
	}
	for (unsigned int i = 0; i < topology->link_count; i++)
		write_link(out, &topology->links[i],
			   json_array_get(json_object_get(report, "links"), i), named);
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
				 "cannot run dot (%s): install graphviz, or draw to a .dot file",
				 strerror(failure));
	if (waitpid(child, &status, 0) < 0 || status != 0)
		return error_set(
			error,
			"Graphviz could not write %s: end its name in .svg, .png, .pdf or .dot",
			file);
	return 0;
}

int draw(const struct topology *topology, const json_t *report, const char *file,
	 struct error *error)
{
	const char *dot = strrchr(basename(file), '.'), *format = dot != NULL ? dot + 1 : "svg";
	bool plain = strcmp(format, "dot") == 0 || strcmp(format, "gv") == 0;
	FILE *out = plain ? fopen(file, "we") : tmpfile();
	int result = 0;

	if (out == NULL)
		return error_set(error, "%s: %s", file, strerror(errno));
	write_graph(out, topology, report);
	if (!plain)
		result = run_graphviz(out, format, file, error);
	if (fclose(out) != 0)
		return error_set(error, "%s: %s", file, strerror(errno));
	return result;
}

#include "common/map/draw.h"

#include "common/base/text.h"
#include "common/map/labels.h"
#include "common/map/legend.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>

static struct curve curve_of(const struct scene *scene, const struct map_link *link)
{
	return (struct curve){scene->points[link->ends[0]], scene_along(scene, link, 0.5),
			      scene->points[link->ends[1]]};
}

static void draw_link(FILE *out, const struct scene *scene, const struct map_link *link)
{
	mark_link(out, curve_of(scene, link), scene_link_width(scene, link->rate_mbps), link->state,
		  link->load);
	fprintf(out, "<title data-ends=\"%u %u\">", link->ends[0], link->ends[1]);
	mark_escaped(out, scene->map->nodes[link->ends[0]].name);
	fputs(" to ", out);
	mark_escaped(out, scene->map->nodes[link->ends[1]].name);
	fprintf(out, ": %s", link_state_name(link->state));
	if (link->rate_mbps > 0)
		fprintf(out, ", %.5g Mbit/s", link->rate_mbps);
	if (link->state == LINK_UP && !isnan(link->load))
		fprintf(out, ", load %.0f%%", 100 * link->load);
	fputs("</title>", out);
	mark_close(out);
	if (link->state == LINK_DOWN)
		mark_cross(out, scene_along(scene, link, 0.5), scene_cross_radius(scene));
}

/* Busier links lie on top of others, and those that do not work on top of all. */
static void draw_links(FILE *out, const struct scene *scene, bool on_path)
{
	const struct map *map = scene->map;

	for (long layer = 0; layer <= LOAD_BAND_COUNT; layer++)
		for (const struct map_link *link = map->links; link < map->links + map->link_count;
		     link++)
			if (link->on_path == on_path &&
			    layer == (link->state == LINK_UP ? load_band(link->load) - load_bands
							     : LOAD_BAND_COUNT))
				draw_link(out, scene, link);
}

static void draw_arrow(FILE *out, const struct scene *scene, const struct map_link *link)
{
	double part = link->shares[0] >= link->shares[1] ? 0.75 : 0.25;
	struct point at = scene_along(scene, link, part);
	struct point before = scene_along(scene, link, part + (0.5 - part) / 10);

	mark_arrow(out, at, atan2(at.y - before.y, at.x - before.x),
		   1.4 * scene_cross_radius(scene));
}

static void draw_paths(FILE *out, const struct scene *scene)
{
	const struct map *map = scene->map;
	const struct map_link *link, *end = map->links + map->link_count;

	for (link = map->links; link < end; link++) {
		double share = link->shares[0] + link->shares[1];

		if (!link->on_path)
			continue;
		mark_path(out, curve_of(scene, link),
			  scene_link_width(scene, link->rate_mbps) +
				  (6 + 12 * share) * scene->emphasis);
		mark_close(out);
	}
	draw_links(out, scene, true);
	for (link = map->links; link < end; link++)
		if (link->shares[0] + link->shares[1] > 0)
			draw_arrow(out, scene, link);
}

static void draw_node(FILE *out, const struct scene *scene, uint32_t index)
{
	const struct map_node *node = &scene->map->nodes[index];

	fputs("<g data-node=\"", out);
	mark_escaped(out, node->id);
	fputs("\"><title>", out);
	mark_escaped(out, node->name);
	if (node->name != node->id) {
		fputs(" (", out);
		mark_escaped(out, node->id);
		fputs(")", out);
	}
	fputs("</title>", out);
	mark_node(out, scene->points[index], scene_node_radius(scene, node),
		  scene_node_look(scene, index));
	fputs("</g>\n", out);
}

static void draw_nodes(FILE *out, const struct scene *scene, bool on_path)
{
	for (uint32_t i = 0; i < scene->map->node_count; i++)
		if (scene->map->nodes[i].on_path == on_path)
			draw_node(out, scene, i);
}

/* When paths are shown, the rest is drawn pale. */
static void draw_scene(FILE *out, const struct scene *scene)
{
	fprintf(out, "<g opacity=\"%g\">\n", scene->map->path_count > 0 ? 0.45 : 1);
	draw_links(out, scene, false);
	draw_nodes(out, scene, false);
	fputs("</g>\n", out);
	draw_paths(out, scene);
	draw_nodes(out, scene, true);
	labels_draw(out, scene);
}

struct text {
	char *bytes;
	size_t size;
	FILE *out;
};

/* Running out of memory is fatal, as in xcalloc(). */
static FILE *begin_text(struct text *text)
{
	text->out = open_memstream(&text->bytes, &text->size);
	if (text->out == NULL)
		abort();
	return text->out;
}

static char *end_text(struct text *text)
{
	if (fclose(text->out) != 0)
		abort();
	return text->bytes;
}

char *map_mesh_svg(const struct scene *scene)
{
	struct text text;

	mark_open_picture(begin_text(&text), scene->width, scene->height);
	draw_scene(text.out, scene);
	fputs("</svg>\n", text.out);
	return end_text(&text);
}

/* A picture begins with its size, but the legend's height is known only once it is drawn. */
static char *legend_text(const struct scene *scene, double width, bool list_paths, double *height)
{
	struct text text;

	*height = legend_draw(begin_text(&text), scene, width, list_paths);
	return end_text(&text);
}

char *map_legend_svg(const struct scene *scene, double width)
{
	struct text text;
	double height;
	char *legend = legend_text(scene, width, false, &height);

	mark_open_picture(begin_text(&text), width, height);
	fprintf(text.out, "%s</svg>\n", legend);
	free(legend);
	return end_text(&text);
}

static void draw_heading(FILE *out, const struct scene *scene)
{
	const struct map *map = scene->map;
	char text[160], title[64] = "";

	if (map->title != NULL)
		text_printable(title, sizeof(title), map->title);
	snprintf(text, sizeof(text), "%s%s%u node%s, %u link%s, %u down", title,
		 map->title != NULL ? ": " : "", map->node_count, map->node_count == 1 ? "" : "s",
		 map->link_count, map->link_count == 1 ? "" : "s", map->links_down);
	mark_text(out, (struct point){12 * scene->emphasis, 20 * scene->emphasis}, false,
		  (struct lettering){(TEXT_SIZE + 2) * scene->emphasis, INK, true}, text);
}

static void draw_document(FILE *out, const struct scene *scene)
{
	double top = 34 * scene->emphasis, height;
	char *legend = legend_text(scene, scene->width / scene->emphasis, true, &height);

	mark_open_picture(out, scene->width, top + scene->height + height * scene->emphasis);
	draw_heading(out, scene);
	fprintf(out, "<g id=\"mesh\" transform=\"translate(0 %.1f)\">\n", top);
	draw_scene(out, scene);
	fprintf(out,
		"</g>\n<g id=\"legend\" transform=\"translate(0 %.1f) "
		"scale(%.3f)\">\n%s</g>\n</svg>\n",
		top + scene->height, scene->emphasis, legend);
	free(legend);
}

void map_draw(FILE *out, const struct map *map, const struct layout *layout)
{
	struct scene scene = scene_make(map, layout, 0, 0);

	draw_document(out, &scene);
	scene_free(&scene);
}

int map_save(json_t *graph, const char *source, const char *file, struct error *error)
{
	struct layout layout = {0};
	struct map map;
	FILE *out;

	if (map_read(&map, graph, source, error) < 0)
		return -1;
	out = file != NULL ? fopen(file, "we") : stdout;
	if (out != NULL) {
		map_lay_out(&map, &layout);
		map_draw(out, &map, &layout);
		layout_free(&layout);
	}
	map_free(&map);
	if (file != NULL && (out == NULL || (ferror(out) | fclose(out)) != 0))
		return error_set(error, "cannot write %s: %s", file, strerror(errno));
	return 0;
}

#include "common/map/legend.h"

#include "common/map/marks.h"

#include <math.h>

#define LEGEND_MARGIN 12
#define LINE_HEIGHT 22
#define SAMPLE_WIDTH 26
#define PATHS_LISTED 8

struct pen {
	FILE *out;
	double width;
	struct point at;
};

static void new_line(struct pen *pen)
{
	if (pen->at.x > LEGEND_MARGIN)
		pen->at = (struct point){LEGEND_MARGIN, pen->at.y + LINE_HEIGHT};
}

/* Writes the text after room for a sample, and returns the line that the sample may take. */
static struct curve entry(struct pen *pen, double sample_width, bool bold, const char *text)
{
	struct lettering lettering = {TEXT_SIZE - 1, INK, bold};
	double before = sample_width > 0 ? sample_width + 5 : 0;
	double width = before + mark_text_width(lettering, text);
	struct point at;

	if (pen->at.x + width > pen->width)
		new_line(pen);
	at = pen->at;
	mark_text(pen->out, (struct point){at.x + before, at.y}, false, lettering, text);
	pen->at.x += width + (sample_width > 0 ? 10 : 2);
	return (struct curve){at, {at.x + sample_width / 2, at.y}, {at.x + sample_width, at.y}};
}

static void explain_link(struct pen *pen, const char *text, double width, enum link_state state,
			 double load)
{
	struct curve sample = entry(pen, SAMPLE_WIDTH, false, text);

	mark_link(pen->out, sample, width, state, load);
	mark_close(pen->out);
	if (state == LINK_DOWN)
		mark_cross(pen->out, sample.middle, 4);
}

static void explain_links(struct pen *pen, const struct scene *scene)
{
	bool has_state[UINT8_MAX] = {0}, has_load = false;
	char text[32];

	for (uint32_t i = 0; i < scene->map->link_count; i++) {
		has_state[scene->map->links[i].state] = true;
		has_load |= !isnan(scene->map->links[i].load);
	}
	if (has_load)
		entry(pen, 0, true, "Load");
	for (int i = 0; i < LOAD_BAND_COUNT && has_load; i++)
		explain_link(pen, load_bands[i].meaning, 6, LINK_UP,
			     i > 0 ? load_bands[i - 1].below : 0);
	if (has_state[LINK_HELD])
		explain_link(pen, "held back", 6, LINK_HELD, 0);
	if (has_state[LINK_DOWN])
		explain_link(pen, "down", 6, LINK_DOWN, 0);
	new_line(pen);
	if (scene->most_mbps == 0)
		return;
	entry(pen, 0, true, "Rate");
	for (int i = 0; i <= lround(log10(scene->most_mbps / scene->least_mbps)); i++) {
		double mbps = scene->least_mbps * pow(10, i);

		snprintf(text, sizeof(text), "%g %cbit/s", mbps >= 1000 ? mbps / 1000 : mbps,
			 mbps >= 1000 ? 'G' : 'M');
		explain_link(pen, text, scene_link_width(scene, mbps) / scene->emphasis, LINK_UP,
			     0);
	}
}

static void explain_nodes(struct pen *pen, const struct scene *scene)
{
	static const struct {
		struct node_look look;
		const char *meaning;
	} kinds[] = {
		{{.self = true}, "this node"},
		{{.gateway = true}, "gateway"},
		{{.presence = MAP_SILENT}, "did not answer"},
		{{.presence = MAP_LOST}, "cut off"},
		{{.astray = true}, "not placed by location"},
	};

	for (size_t k = 0; k < ARRAY_SIZE(kinds); k++) {
		struct node_look kind = kinds[k].look;
		bool found = false;

		for (uint32_t i = 0; i < scene->map->node_count && !found; i++) {
			struct node_look look = scene_node_look(scene, i);

			found = (kind.self && look.self) || (kind.gateway && look.gateway) ||
				(kind.astray && look.astray) ||
				(kind.presence != MAP_ANSWERED && kind.presence == look.presence);
		}
		if (found)
			mark_node(pen->out, entry(pen, 16, false, kinds[k].meaning).middle, 5.5,
				  kind);
	}
}

/* A bar of 1, 2 or 5 times a power of ten. */
static void explain_scale(struct pen *pen, double metres_per_pixel)
{
	double most = 110 * metres_per_pixel, metres = pow(10, floor(log10(most)));
	struct curve bar;
	char text[48];

	metres *= most >= 5 * metres ? 5 : most >= 2 * metres ? 2 : 1;
	snprintf(text, sizeof(text), "%g %s, north is up", metres >= 1000 ? metres / 1000 : metres,
		 metres >= 1000 ? "km" : "m");
	bar = entry(pen, metres / metres_per_pixel, false, text);
	fprintf(pen->out, "<path d=\"M%.1f %.1fv6H%.1fv-6\" fill=\"none\" stroke=\"" INK "\"/>\n",
		bar.from.x, bar.from.y - 3, bar.to.x);
}

/* Each name is a text of its own, so that one written from right to left reorders no other. */
static void list_path(struct pen *pen, const struct map *map, const struct map_path *path)
{
	char text[SHORT_NAME_SIZE + 16], name[SHORT_NAME_SIZE];

	new_line(pen);
	snprintf(text, sizeof(text), "%.0f%%", 100 * path->share);
	entry(pen, 0, true, path->up ? text : "down");
	pen->at.x = LEGEND_MARGIN + 44;
	entry(pen, 0, false, short_name(name, map->nodes[map->self].name));
	for (uint32_t i = 0; i < path->count; i++) {
		snprintf(text, sizeof(text), "\u2192 %s",
			 short_name(name, map->nodes[path->nodes[i]].name));
		entry(pen, 0, false, text);
	}
}

static void explain_paths(struct pen *pen, const struct map *map)
{
	struct curve sample;
	char text[48];

	new_line(pen);
	sample = entry(pen, SAMPLE_WIDTH, true, "Paths, and their shares of the traffic");
	sample.from.x += 5;
	sample.to.x -= 5;
	mark_path(pen->out, sample, 10);
	mark_close(pen->out);
	for (uint32_t i = 0; i < MIN(map->path_count, PATHS_LISTED); i++)
		list_path(pen, map, &map->paths[i]);
	if (map->path_count <= PATHS_LISTED)
		return;
	new_line(pen);
	snprintf(text, sizeof(text), "and %u more", map->path_count - PATHS_LISTED);
	entry(pen, 0, false, text);
}

double legend_draw(FILE *out, const struct scene *scene, double width, bool list_paths)
{
	struct pen pen = {out, width, {LEGEND_MARGIN, LINE_HEIGHT * 0.7}};

	explain_links(&pen, scene);
	explain_nodes(&pen, scene);
	if (scene->metres_per_pixel > 0)
		explain_scale(&pen, scene->metres_per_pixel * scene->emphasis);
	if (list_paths && scene->map->path_count > 0)
		explain_paths(&pen, scene->map);
	new_line(&pen);
	return pen.at.y;
}

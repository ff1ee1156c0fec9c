#include "common/map/labels.h"

#include "common/map/marks.h"

#include <math.h>
#include <stdlib.h>

#define CELL_PIXELS 3
#define DIRECTIONS 12

/* The less room a node has, the higher a load must be for its figure to be worth the clutter. */
#define ROOMY 110
#define SPACIOUS 180

/* What it costs to write over a cell. */
enum cover {
	COVER_LINE = 1,
	COVER_LESSER_NODE = 10,
	COVER_TAKEN = 255,
};

struct canvas {
	FILE *out;
	const struct scene *scene;
	int columns, rows;
	uint8_t *cells;
};

struct label {
	const char *text;
	struct lettering lettering;
	enum cover may_cover;
};

struct cells {
	int left, right, top, bottom;
};

static struct cells cells_around(struct point middle, struct point half)
{
	return (struct cells){(int)floor((middle.x - half.x) / CELL_PIXELS),
			      (int)((middle.x + half.x) / CELL_PIXELS),
			      (int)floor((middle.y - half.y) / CELL_PIXELS),
			      (int)((middle.y + half.y) / CELL_PIXELS)};
}

static void cover(struct canvas *canvas, struct point middle, struct point half, enum cover with)
{
	struct cells box = cells_around(middle, half);

	for (int y = MAX(box.top, 0); y <= MIN(box.bottom, canvas->rows - 1); y++) {
		uint8_t *row = canvas->cells + (size_t)y * canvas->columns;

		for (int x = MAX(box.left, 0); x <= MIN(box.right, canvas->columns - 1); x++)
			row[x] = MAX(row[x], with);
	}
}

static struct point half_size(const struct label *label)
{
	return (struct point){mark_text_width(label->lettering, label->text) / 2,
			      label->lettering.size * 0.5};
}

static double cost_at(const struct canvas *canvas, struct cells box, enum cover may_cover)
{
	double cost = 0;

	if (box.left < 0 || box.top < 0 || box.right >= canvas->columns ||
	    box.bottom >= canvas->rows)
		return INFINITY;
	for (int y = box.top; y <= box.bottom; y++) {
		const uint8_t *row = canvas->cells + (size_t)y * canvas->columns;

		for (int x = box.left; x <= box.right; x++) {
			if (row[x] > may_cover)
				return INFINITY;
			cost += row[x];
		}
	}
	return cost;
}

/* At the cheapest of the places, and the earlier of equals. Nowhere if all are taken. */
static void write_label(struct canvas *canvas, const struct label *label,
			const struct point *places, size_t count)
{
	struct point half = half_size(label), best = {0};
	double least = INFINITY;

	for (size_t i = 0; i < count; i++) {
		double cost = cost_at(canvas, cells_around(places[i], half), label->may_cover) +
			      3.0 * (double)i;

		if (cost < least)
			best = places[i];
		least = MIN(least, cost);
	}
	if (isinf(least))
		return;
	cover(canvas, best, (struct point){half.x + 2, half.y + 1}, COVER_TAKEN);
	mark_text(canvas->out, best, true, label->lettering, label->text);
}

static void write_beside(struct canvas *canvas, const struct label *label, struct point at,
			 double radius)
{
	struct point places[DIRECTIONS + 2], half = half_size(label);

	for (int i = 0; i < DIRECTIONS; i++) {
		/* Below, above, right and left come first, and then the directions between them. */
		static const int hours[DIRECTIONS] = {6, 0, 3, 9, 5, 7, 1, 11, 4, 8, 2, 10};
		double x = sin(hours[i] * M_PI / 6), y = -cos(hours[i] * M_PI / 6);
		double clear = radius + CELL_PIXELS + 0.5;

		places[i] = (struct point){at.x + CLAMP(1.2 * x, -1, 1) * (half.x + clear),
					   at.y + CLAMP(1.2 * y, -1, 1) * (half.y + clear)};
		places[i].x =
			CLAMP(places[i].x, half.x, canvas->scene->width - half.x - 2 * CELL_PIXELS);
	}
	/* Where nodes are few, a name may stand a line further from its node without confusion. */
	places[DIRECTIONS] = (struct point){places[0].x, places[0].y + 3 * half.y};
	places[DIRECTIONS + 1] = (struct point){places[1].x, places[1].y - 3 * half.y};
	write_label(canvas, label, places,
		    canvas->scene->room >= ROOMY ? ARRAY_SIZE(places) : DIRECTIONS);
}

static double outer_radius(const struct scene *scene, uint32_t node)
{
	return scene_node_radius(scene, &scene->map->nodes[node]) +
	       (node == scene->map->self ? 4 : 0);
}

static void name_node(struct canvas *canvas, uint32_t node, bool landmark)
{
	const struct scene *scene = canvas->scene;
	bool crowded = scene->room < ROOMY;
	bool pale = scene->map->path_count > 0 && !scene->map->nodes[node].on_path;
	char name[SHORT_NAME_SIZE];
	struct label label = {
		short_name(name, scene->map->nodes[node].name),
		{landmark  ? TEXT_SIZE * scene->emphasis
		 : crowded ? TEXT_SIZE - 2
			   : TEXT_SIZE,
		 pale ? "#6b7280" : INK, landmark && crowded},
		landmark ? COVER_LESSER_NODE : COVER_LINE,
	};

	write_beside(canvas, &label, scene->points[node], outer_radius(scene, node));
}

static void label_link(struct canvas *canvas, const struct map_link *link, double figure,
		       struct lettering lettering, enum cover may_cover)
{
	static const double parts[] = {0.5, 0.4, 0.6, 0.3, 0.7};
	struct point places[ARRAY_SIZE(parts)];
	char text[32];

	snprintf(text, sizeof(text), "%.0f%%", 100 * figure);
	for (size_t i = 0; i < ARRAY_SIZE(parts); i++)
		places[i] = scene_along(canvas->scene, link, parts[i]);
	write_label(canvas, &(struct label){text, lettering, may_cover}, places, ARRAY_SIZE(parts));
}

/* Shows the paths' shares or the links' loads. Both are percentages, so never both at once. */
static void label_links(struct canvas *canvas, bool notable)
{
	const struct scene *scene = canvas->scene;
	const struct map *map = scene->map;
	const struct load_band *highest = &load_bands[LOAD_BAND_COUNT - 1];
	const struct load_band *lowest = scene->room >= SPACIOUS ? &load_bands[1]
					 : scene->room >= ROOMY  ? &load_bands[2]
								 : highest;
	double size = (TEXT_SIZE - 1) * sqrt(scene->emphasis);

	for (const struct map_link *link = map->links; link < map->links + map->link_count;
	     link++) {
		bool loaded = map->path_count == 0 && link->state == LINK_UP &&
			      load_band(link->load) >= lowest;

		if (notable && link->on_path)
			label_link(canvas, link, link->shares[0] + link->shares[1],
				   (struct lettering){size + 2, PATH_INK, true, true},
				   COVER_LESSER_NODE);
		else if (notable && loaded && load_band(link->load) == highest)
			label_link(
				canvas, link, link->load,
				(struct lettering){size, load_band(link->load)->colour, true, true},
				COVER_LINE);
		else if (!notable && loaded && load_band(link->load) < highest)
			label_link(canvas, link, link->load,
				   (struct lettering){size, "#39424e", .boxed = true}, COVER_LINE);
	}
}

static uint32_t importance(const struct map *map, uint32_t index)
{
	const struct map_node *node = &map->nodes[index];

	if (index == map->self || node->on_path)
		return 2 * MAP_NODES_MAX + (index == map->self);
	return node->degree + (node->gateway ? 30 : 0) + (node->presence == MAP_LOST ? 10 : 0);
}

static int most_important_first(const void *left, const void *right, void *map)
{
	uint32_t a = *(const uint32_t *)left, b = *(const uint32_t *)right;

	if (importance(map, a) != importance(map, b))
		return importance(map, a) > importance(map, b) ? -1 : 1;
	return (a > b) - (a < b);
}

static void cover_links(struct canvas *canvas)
{
	const struct scene *scene = canvas->scene;

	for (uint32_t i = 0; i < scene->map->link_count; i++) {
		const struct map_link *link = &scene->map->links[i];
		struct point a = scene->points[link->ends[0]], b = scene->points[link->ends[1]];
		int steps = 1 + (int)(hypot(b.x - a.x, b.y - a.y) / CELL_PIXELS);

		for (int step = 0; step < steps; step++)
			cover(canvas, scene_along(scene, link, (double)step / steps),
			      (struct point){0}, COVER_LINE);
		if (link->state == LINK_DOWN)
			cover(canvas, scene_along(scene, link, 0.5),
			      (struct point){scene_cross_radius(scene), scene_cross_radius(scene)},
			      COVER_TAKEN);
	}
}

void labels_draw(FILE *out, const struct scene *scene)
{
	const struct map *map = scene->map;
	struct canvas canvas = {out, scene, (int)(scene->width / CELL_PIXELS),
				(int)(scene->height / CELL_PIXELS)};
	uint32_t *order = xcalloc(map->node_count, sizeof(*order));
	/* The chief nodes are named in larger letters, even if that hides lesser ones. */
	uint32_t landmarks = MIN(map->node_count, 24);

	canvas.cells = xcalloc(canvas.rows, canvas.columns);
	cover_links(&canvas);
	for (uint32_t i = 0; i < map->node_count; i++)
		order[i] = i;
	qsort_r(order, map->node_count, sizeof(*order), most_important_first, (void *)map);
	for (uint32_t i = 0; i < map->node_count; i++) {
		double radius = outer_radius(scene, order[i]);

		cover(&canvas, scene->points[order[i]], (struct point){radius, radius},
		      i < landmarks ? COVER_TAKEN : COVER_LESSER_NODE);
	}
	for (uint32_t i = 0; i < landmarks; i++)
		name_node(&canvas, order[i], true);
	label_links(&canvas, true);
	for (uint32_t i = landmarks; i < map->node_count; i++)
		name_node(&canvas, order[i], false);
	label_links(&canvas, false);
	free(order);
	free(canvas.cells);
}

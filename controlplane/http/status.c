#include "controlplane/http/status.h"

#include "common/map/draw.h"

#include <stdlib.h>

#define PATH_ROWS_MAX 40
#define SIDE_MIN 200
#define SIDE_MAX 8000
#define SOURCE "the survey"

/* A large mesh takes a second to lay out, and seldom changes its shape. */
static struct layout layout;

static bool has_id(const json_t *object, const char *key, long node)
{
	const char *id = json_string_value(json_object_get(object, key));

	return id != NULL && strtol(id, NULL, 10) == node;
}

static bool is_in_trouble(const json_t *link)
{
	const json_t *properties = json_object_get(link, "properties");
	const char *state = json_string_value(json_object_get(properties, "state"));

	return state == NULL || strcmp(state, link_state_name(LINK_UP)) != 0 ||
	       load_band(json_number_value(json_object_get(properties, "load"))) ==
		       &load_bands[LOAD_BAND_COUNT - 1];
}

/* Lists every node by name, and returns the chosen one in full. */
static json_t *add_nodes(json_t *view, const json_t *graph, long chosen)
{
	json_t *list = json_array(), *node, *found = NULL;
	size_t i;

	json_array_foreach(json_object_get(graph, "nodes"), i, node) {
		json_array_append_new(list, json_pack("{sO sO*}", "id", json_object_get(node, "id"),
						      "label", json_object_get(node, "label")));
		if (has_id(node, "id", chosen))
			found = node;
	}
	json_object_set_new(view, "nodes", list);
	return found;
}

/* The node's links or, for node 0, all that need attention. */
static json_t *links_of(const json_t *graph, long node)
{
	json_t *list = json_array(), *link;
	size_t i;

	json_array_foreach(json_object_get(graph, "links"), i, link)
		if (node != 0 ? has_id(link, "source", node) || has_id(link, "target", node)
			      : is_in_trouble(link))
			json_array_append(list, link);
	return list;
}

static int busiest_first(const void *left, const void *right)
{
	const struct path_sample *a = left, *b = right;

	if (a->traffic_bps != b->traffic_bps)
		return a->traffic_bps > b->traffic_bps ? -1 : 1;
	if (set_name(a->set) != set_name(b->set))
		return set_name(a->set) > set_name(b->set) ? 1 : -1;
	return (a->share < b->share) - (a->share > b->share);
}

struct selection {
	size_t count;
	struct path_sample *paths; /* the busiest first */
};

/* The paths that end at the node, or else those that pass it. All pass this node itself. */
static struct selection select_paths(const struct state_copy *state, long node, bool is_self,
				     bool ending)
{
	struct selection found = {0, xcalloc(state->path_count, sizeof(*found.paths))};

	for (size_t i = 0; i < state->path_count; i++) {
		const struct route *route = &state->paths[i].route;

		if ((route_end(route) == node) == ending && (is_self || route_visits(route, node)))
			found.paths[found.count++] = state->paths[i];
	}
	qsort(found.paths, found.count, sizeof(*found.paths), busiest_first);
	return found;
}

static json_t *selection_json(struct selection selection)
{
	json_t *rows = json_array();

	for (size_t i = 0; i < MIN(selection.count, PATH_ROWS_MAX); i++)
		json_array_append_new(rows, path_sample_json(&selection.paths[i]));
	return json_pack("{sI so}", "count", (json_int_t)selection.count, "busiest", rows);
}

/* Shares are of one set, so the map shows only the set of the busiest path. */
static json_t *busiest_set(struct selection selection)
{
	json_t *rows = json_array();

	for (size_t i = 0; i < selection.count; i++)
		if (set_name(selection.paths[i].set) == set_name(selection.paths[0].set))
			json_array_append_new(rows, path_sample_json(&selection.paths[i]));
	return rows;
}

static void add_paths(json_t *view, json_t *graph, const struct state_copy *state, long node)
{
	bool is_self = has_id(graph, "router_id", node);
	struct selection to = select_paths(state, node, is_self, true);
	struct selection through = select_paths(state, node, is_self, false);

	json_object_set_new(view, "paths_to", selection_json(to));
	json_object_set_new(view, "paths_through", selection_json(through));
	json_object_set_new(graph, "paths", busiest_set(to));
	free(to.paths);
	free(through.paths);
}

static void add_pictures(json_t *view, const struct map *map, struct view_request request)
{
	struct scene scene;
	char *mesh, *legend;

	map_lay_out(map, &layout);
	scene = scene_make(map, &layout, (double)CLAMP(request.width, SIDE_MIN, SIDE_MAX),
			   (double)CLAMP(request.height, SIDE_MIN, SIDE_MAX));
	mesh = map_mesh_svg(&scene);
	legend = map_legend_svg(&scene, (double)CLAMP(request.legend_width, SIDE_MIN, SIDE_MAX));
	json_object_update_new(view, json_pack("{ss ss si si}", "map", mesh, "legend", legend,
					       "link_count", map->link_count, "links_down",
					       map->links_down));
	free(mesh);
	free(legend);
	scene_free(&scene);
}

int status_write_view(FILE *out, json_t *graph, const struct state_copy *state,
		      struct view_request request, struct error *error)
{
	json_t *age = json_object_get(json_object_get(graph, "properties"), "age_s");
	json_t *view = json_pack("{sO sf}", "self", json_object_get(graph, "router_id"), "age_s",
				 json_number_value(age) + request.held_s);
	json_t *drawn = json_copy(graph), *node = add_nodes(view, graph, request.node);
	struct map map;
	int result;

	json_object_set_new(view, "links", links_of(graph, node != NULL ? request.node : 0));
	if (node != NULL) {
		json_object_set(view, "node", node);
		add_paths(view, drawn, state, request.node);
	}
	result = map_read(&map, drawn, SOURCE, error);
	if (result == 0) {
		add_pictures(view, &map, request);
		json_dumpf(view, out, JSON_COMPACT | JSON_REAL_PRECISION(9));
		map_free(&map);
	}
	json_decref(drawn);
	json_decref(view);
	return result;
}

int status_write_map(FILE *out, json_t *graph, struct error *error)
{
	struct map map;

	if (map_read(&map, graph, SOURCE, error) < 0)
		return -1;
	map_lay_out(&map, &layout);
	map_draw(out, &map, &layout);
	map_free(&map);
	return 0;
}

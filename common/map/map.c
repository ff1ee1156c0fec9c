#include "common/map/map.h"

#include "common/base/table.h"

#include <math.h>
#include <stdlib.h>

/* The links between two nodes. */
struct bundle {
	uint32_t ends[2]; /* the lower index first */
	uint32_t lanes;
	struct map_link *one_way; /* the last, if the file may yet list its way back */
};

struct reader {
	struct map *map;
	json_t *index; /* from id to index */
	struct table bundles;
};

/* Unlike field_string(), it takes any text. */
static const char *text_of(struct field field)
{
	return json_string_length(field.value) > 0 ? json_string_value(field.value) : NULL;
}

static bool says(struct field field, const char *word)
{
	return text_of(field) != NULL && strcmp(text_of(field), word) == 0;
}

/* Exporters write null for what they do not know. */
static struct field member(struct field object, const char *key)
{
	struct field field = field_member(object, key);

	if (json_is_null(field.value))
		field.value = NULL;
	return field;
}

/* An id is text, or a number as in a path's hops. The caller owns the result. */
static json_t *id_of(struct field field)
{
	if (json_is_integer(field.value))
		return json_sprintf("%lld", json_integer_value(field.value));
	if (text_of(field) != NULL)
		return json_incref(field.value);
	field_fail(field, "must be a node's id, as text");
	return json_string("");
}

static uint32_t find_node(const struct reader *reader, struct field field)
{
	json_t *id = id_of(field), *index = json_object_get(reader->index, json_string_value(id));

	json_decref(id);
	return index != NULL ? json_integer_value(index) : MAP_NO_NODE;
}

static void read_location(struct map_node *node, struct field location)
{
	if (!json_is_object(location.value))
		return;
	node->latitude = field_number(member(location, "lat"), -90, 90, NAN);
	node->longitude = field_number(member(location, "lng"), -180, 180, NAN);
	node->has_location = !isnan(node->latitude) && !isnan(node->longitude);
}

static void read_node(struct reader *reader, struct field field)
{
	struct map *map = reader->map;
	struct map_node *node = &map->nodes[map->node_count];
	struct field properties = member(field, "properties"), state = member(properties, "state");
	json_t *id = id_of(field_required(field, "id"));

	json_array_append_new(map->source, id);
	node->id = json_string_value(id);
	if (json_object_get(reader->index, node->id) != NULL)
		field_fail(field, "has the id of an earlier node");
	json_object_set_new(reader->index, node->id, json_integer(map->node_count++));
	node->name = text_of(member(field, "label"));
	if (node->name == NULL)
		node->name = node->id;
	node->gateway = field_boolean(member(properties, "gateway"), false);
	node->presence = says(state, "unreachable") || says(state, "revoked") ? MAP_LOST
			 : says(state, "silent")                              ? MAP_SILENT
									      : MAP_ANSWERED;
	read_location(node, member(field, "location"));
	read_location(node, member(properties, "location"));
}

static struct bundle *bundle_of(struct reader *reader, const uint32_t ends[2])
{
	return table_get(&reader->bundles,
			 (uint32_t[]){MIN(ends[0], ends[1]), MAX(ends[0], ends[1])});
}

/* A link that is listed once in each direction is one link, and as bad as its worse half. */
static void add_link(struct reader *reader, struct map_link link)
{
	struct map *map = reader->map;
	struct bundle *bundle = bundle_of(reader, link.ends);
	struct map_link *there = bundle->one_way;

	if (there != NULL && there->ends[0] == link.ends[1] && link.ports[0] == 0) {
		there->rate_mbps = fmin(there->rate_mbps, link.rate_mbps);
		there->load = fmax(there->load, link.load);
		if (there->state != LINK_DOWN && link.state != LINK_UP)
			there->state = link.state;
		bundle->one_way = NULL;
		return;
	}
	link.lane = bundle->lanes++;
	for (int end = 0; end < 2 && link.lane == 0; end++)
		map->nodes[link.ends[end]].degree++;
	bundle->one_way = link.ports[0] == 0 ? &map->links[map->link_count] : NULL;
	map->links[map->link_count++] = link;
}

static void read_link(struct reader *reader, struct field field)
{
	static const char *const ends[] = {"source", "target"};
	static const char *const ports[] = {"source_port", "target_port"};
	struct field properties = member(field, "properties"), state = member(properties, "state");
	struct map_link link = {
		.state = says(state, "down") || says(member(properties, "status"), "down")
				 ? LINK_DOWN
			 : says(state, "held") ? LINK_HELD
					       : LINK_UP,
		.rate_mbps = field_number(member(properties, "rate_mbps"), 0, 1e9, NAN),
		.load = field_number(member(properties, "load"), 0, 1e9, NAN),
	};

	for (int end = 0; end < 2; end++) {
		struct field id = field_required(field, ends[end]);

		link.ends[end] = find_node(reader, id);
		link.ports[end] = field_integer(member(properties, ports[end]), 0, UINT8_MAX, 0);
		if (link.ends[end] == MAP_NO_NODE)
			field_fail(id, "is not the id of any of the nodes");
	}
	if (!field.document->failed && link.ends[0] != link.ends[1])
		add_link(reader, link);
}

/* The link by which a hop leaves `from`. Without its port, any that works will do. */
static struct map_link *link_of_hop(struct map *map, uint32_t from, uint32_t to, uint8_t port)
{
	struct map_link *found = NULL;

	for (struct map_link *link = map->links; link < map->links + map->link_count; link++) {
		int end = link->ends[1] == from;

		if (link->ends[end] != from || link->ends[!end] != to)
			continue;
		if (port != PORT_ANY && link->ports[end] == port)
			return link;
		if (found == NULL || found->state != LINK_UP)
			found = link;
	}
	return found;
}

/* The paths and the graph are of different moments, so a path may name a node that is not there. */
static void read_path(struct reader *reader, struct field field)
{
	struct map *map = reader->map;
	struct field hops = field_required(field, "hops"), links = member(field, "links");
	struct field state = member(field, "state");
	struct map_path path = {
		.share = field_number(member(field, "share"), 0, 1, 0),
		.up = says(state, "up") || says(state, "backup"),
		.count = field_array(hops, ROUTE_MAX_HOPS),
	};

	for (uint32_t i = 0; i < path.count; i++) {
		path.nodes[i] = find_node(reader, field_item(hops, i));
		if (path.nodes[i] == MAP_NO_NODE)
			return;
	}
	if (path.count == 0)
		return;
	for (uint32_t i = 0, from = map->self; i < path.count && path.up; from = path.nodes[i++]) {
		struct field port = member(field_item(links, i), "tx_port");
		struct map_link *link = link_of_hop(map, from, path.nodes[i],
						    field_integer(port, 0, UINT8_MAX, PORT_ANY));

		map->nodes[from].on_path = map->nodes[path.nodes[i]].on_path = true;
		if (link == NULL)
			continue;
		link->on_path = true;
		link->shares[link->ends[1] == from] += path.share;
	}
	map->paths[map->path_count++] = path;
}

static int largest_share_first(const void *left, const void *right)
{
	const struct map_path *a = left, *b = right;

	if (a->share != b->share)
		return a->share > b->share ? -1 : 1;
	return a->up != b->up ? b->up - a->up : memcmp(a->nodes, b->nodes, sizeof(a->nodes));
}

static void read_graph(struct reader *reader, struct field root)
{
	struct field nodes = field_required(root, "nodes"), links = field_required(root, "links");
	struct field paths = member(root, "paths"), self = member(root, "router_id");
	size_t node_count = field_array(nodes, MAP_NODES_MAX);
	size_t link_count = field_array(links, MAP_LINKS_MAX);
	size_t path_count = field_array(paths, UINT8_MAX);
	struct map *map = reader->map;

	map->nodes = xcalloc(node_count, sizeof(*map->nodes));
	map->links = xcalloc(link_count, sizeof(*map->links));
	map->paths = xcalloc(path_count, sizeof(*map->paths));
	map->title = text_of(member(root, "label"));
	if (node_count == 0)
		field_fail(nodes, "is empty, so there is nothing to draw");
	for (size_t i = 0; i < node_count; i++)
		read_node(reader, field_item(nodes, i));
	for (size_t i = 0; i < link_count; i++)
		read_link(reader, field_item(links, i));
	for (uint32_t i = 0; i < map->link_count; i++) {
		map->links[i].lanes = bundle_of(reader, map->links[i].ends)->lanes;
		map->links_down += map->links[i].state == LINK_DOWN;
	}
	map->self = text_of(self) != NULL ? find_node(reader, self) : MAP_NO_NODE;
	if (path_count > 0 && map->self == MAP_NO_NODE)
		field_fail(paths, "needs a router_id, as the node at which they begin");
	for (size_t i = 0; i < path_count && !root.document->failed; i++)
		read_path(reader, field_item(paths, i));
	qsort(map->paths, map->path_count, sizeof(*map->paths), largest_share_first);
}

int map_read(struct map *map, json_t *graph, const char *file, struct error *error)
{
	struct reader reader = {map, json_object(), TABLE_OF(struct bundle, ends, UINT32_MAX)};
	struct document document = {.file = file, .error = error};
	struct field root = field_root(&document, graph);

	*map = (struct map){.source = json_pack("[O]", graph)};
	if (field_object(root, NULL))
		read_graph(&reader, root);
	json_decref(reader.index);
	table_clear(&reader.bundles);
	if (document.failed)
		map_free(map);
	return document.failed ? -1 : 0;
}

void map_free(struct map *map)
{
	json_decref(map->source);
	free(map->nodes);
	free(map->links);
	free(map->paths);
	*map = (struct map){0};
}

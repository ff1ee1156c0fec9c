#include "common/map/map.h"

#include "common/base/table.h"
#include "common/map/exports.h"
#include "common/map/listing.h"

#include <math.h>
#include <stdlib.h>

/* The links between two nodes. */
struct bundle {
	uint32_t ends[2]; /* the lower index first */
	uint32_t lanes;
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

static uint32_t find_node(const struct topology *topology, struct field field)
{
	char number[32];
	const json_t *index = json_object_get(topology->index, topology_read_id(field, number));

	return index != NULL ? json_integer_value(index) : MAP_NO_NODE;
}

/* NetJSON's key, or else Meshviewer's. */
static struct field either(struct field item, const char *key, const char *other)
{
	struct field field = listing_property(item, key);

	return field.value != NULL ? field : listing_property(item, other);
}

static struct map_node node_of(const struct topology_node *from)
{
	struct map_node node = {from->name, from->name, .gateway = from->gateway};
	struct field state, location;

	if (from->listed.value == NULL)
		return node;
	state = listing_property(from->listed, "state");
	location = listing_property(from->listed, "location");
	node.name = text_of(either(from->listed, "label", "hostname")) ?: node.id;
	node.presence = from->offline || says(state, "unreachable") || says(state, "revoked")
				? MAP_LOST
			: says(state, "silent") ? MAP_SILENT
						: MAP_ANSWERED;
	if (json_is_object(location.value)) {
		node.latitude = field_number(either(location, "lat", "latitude"), -90, 90, NAN);
		node.longitude = field_number(either(location, "lng", "longitude"), -180, 180, NAN);
		node.has_location = !isnan(node.latitude) && !isnan(node.longitude);
	}
	return node;
}

static struct bundle *bundle_of(struct table *bundles, const uint32_t ends[2])
{
	return table_get(bundles, (uint32_t[]){MIN(ends[0], ends[1]), MAX(ends[0], ends[1])});
}

/* A link is as bad as its worse direction. */
static void add_links(struct map *map, const struct topology *topology)
{
	struct table bundles = TABLE_OF(struct bundle, ends, UINT32_MAX);

	for (; map->link_count < topology->link_count; map->link_count++) {
		const struct topology_link *from = &topology->links[map->link_count];
		const uint32_t lane = bundle_of(&bundles, from->ends)->lanes++;

		map->links[map->link_count] = (struct map_link){
			{from->ends[0], from->ends[1]},
			{from->ports[0], from->ports[1]},
			from->down   ? LINK_DOWN
			: from->held ? LINK_HELD
				     : LINK_UP,
			from->rate_assumed ? NAN : MIN(from->rate_bps[0], from->rate_bps[1]) / 1e6,
			from->load,
			.lane = lane,
		};
		map->links_down += from->down;
		for (int end = 0; end < 2 && lane == 0; end++)
			map->nodes[from->ends[end]].degree++;
	}
	for (uint32_t i = 0; i < map->link_count; i++)
		map->links[i].lanes = bundle_of(&bundles, map->links[i].ends)->lanes;
	table_clear(&bundles);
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
static void read_path(struct map *map, const struct topology *topology, struct field field)
{
	struct field hops = field_required(field, "hops"), links = listing_property(field, "links");
	struct field state = listing_property(field, "state");
	struct map_path path = {
		.share = field_number(listing_property(field, "share"), 0, 1, 0),
		.up = says(state, "up") || says(state, "backup"),
		.count = field_array(hops, ROUTE_MAX_HOPS),
	};

	for (uint32_t i = 0; i < path.count; i++) {
		path.nodes[i] = find_node(topology, field_item(hops, i));
		if (path.nodes[i] == MAP_NO_NODE)
			return;
	}
	if (path.count == 0)
		return;
	for (uint32_t i = 0, from = map->self; i < path.count && path.up; from = path.nodes[i++]) {
		struct field port = listing_property(field_item(links, i), "tx_port");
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

static void read_graph(struct map *map, const struct topology *topology, struct field root)
{
	struct field paths = listing_property(root, "paths"),
		     self = listing_property(root, "router_id");
	size_t path_count = field_array(paths, UINT8_MAX);

	map->nodes = xcalloc(topology->node_count, sizeof(*map->nodes));
	map->links = xcalloc(topology->link_count, sizeof(*map->links));
	map->paths = xcalloc(path_count, sizeof(*map->paths));
	map->title = text_of(listing_property(root, "label"));
	for (; map->node_count < topology->node_count; map->node_count++)
		map->nodes[map->node_count] = node_of(&topology->nodes[map->node_count]);
	add_links(map, topology);
	map->self = text_of(self) != NULL ? find_node(topology, self) : MAP_NO_NODE;
	if (path_count > 0 && map->self == MAP_NO_NODE)
		field_fail(paths, "needs a router_id, as the node at which they begin");
	for (size_t i = 0; i < path_count && !root.document->failed; i++)
		read_path(map, topology, field_item(paths, i));
	qsort(map->paths, map->path_count, sizeof(*map->paths), largest_share_first);
}

int map_read(struct map *map, json_t *graph, const char *file, struct error *error)
{
	struct document document = {.file = file, .error = error};
	struct field root = field_root(&document, graph);
	struct topology topology;

	export_read(&topology, root);
	*map = (struct map){.source = json_pack("[OO]", graph, topology.index)};
	if (topology.node_count > MAP_NODES_MAX || topology.link_count > MAP_LINKS_MAX)
		field_fail(root, "has more than %d nodes or %d links", MAP_NODES_MAX,
			   MAP_LINKS_MAX);
	if (!document.failed)
		read_graph(map, &topology, root);
	topology_free(&topology);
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

#include "common/map/exports.h"

#include "common/base/json_file.h"
#include "common/map/listing.h"
#include "common/wire/wire.h"

#include <string.h>

#define EXPORT_LINKS_MAX 1000000
#define GRAPHS_MAX 1000

struct reader {
	struct topology *topology;
	struct listing_rules rules;
	bool lists_all_nodes; /* as NetJSON must, so that any other name in a link is a mistake */
	unsigned int earlier_links; /* from a collection's other graphs, which may repeat them */
	unsigned int repeated_nodes, unlisted_nodes;
};

static void add_alias(struct reader *reader, unsigned int node, const json_t *alias)
{
	if (json_is_string(alias))
		topology_add_alias(reader->topology, node, json_string_value(alias));
}

/* Meshviewer's nodes have only a `node_id`. */
static struct field id_of(struct field item)
{
	struct field id = field_member(item, "node_id");

	return id.value != NULL && json_object_get(item.value, "id") == NULL
		       ? id
		       : field_required(item, "id");
}

static void read_node(struct reader *reader, struct field item)
{
	unsigned int known = reader->topology->node_count, index;
	struct topology_node *node;
	const json_t *address;
	char number[32];
	size_t i;

	field_object(item, NULL);
	index = topology_add_node(reader->topology, topology_read_id(id_of(item), number));
	reader->repeated_nodes += index < known && reader->earlier_links == 0;
	node = &reader->topology->nodes[index];
	if (index == known)
		node->listed = item;
	/* In a map's node, `gateway` names the one that it uses. */
	if (!json_is_string(json_object_get(item.value, "gateway")))
		node->gateway |= field_boolean(listing_property(item, "gateway"), false);
	node->gateway |= json_is_true(listing_property(item, "is_gateway").value);
	node->backup |= field_boolean(listing_property(item, "backup"), false);
	node->offline |= json_is_false(listing_property(item, "is_online").value) ||
			 json_is_true(listing_property(item, "unseen").value);
	json_array_foreach(json_object_get(item.value, "local_addresses"), i, address)
		add_alias(reader, index, address);
	for (const char *const *key = NAMES("node_id", "label", "name", "hostname"); *key != NULL;
	     key++)
		add_alias(reader, index, listing_property(item, *key).value);
}

static void read_nodes(struct reader *reader, struct field list)
{
	size_t count = field_array(list, NODE_ID_MAX);

	for (size_t i = 0; i < count && !list.document->failed; i++)
		read_node(reader, field_item(list, i));
}

static unsigned int read_end(struct reader *reader, struct field end)
{
	unsigned int known = reader->topology->node_count, index;
	char number[32];
	const char *name = topology_read_id(end, number);

	if (reader->lists_all_nodes || topology_find(reader->topology, name) >= 0)
		return topology_read_node(reader->topology, end);
	index = topology_add_node(reader->topology, name);
	reader->unlisted_nodes += index == known;
	return index;
}

static void read_link(struct reader *reader, struct field item, struct field source,
		      struct field target)
{
	struct topology_link link = listing_read(item, &reader->rules);

	link.ends[0] = read_end(reader, source);
	link.ends[1] = read_end(reader, target);
	if (!item.document->failed &&
	    !topology_joins(reader->topology, reader->earlier_links, link.ends[0], link.ends[1]))
		topology_add_link(reader->topology, link);
}

/* With `by_place`, a link gives each end as its place in that list of nodes. */
static struct field end_of(struct field item, const char *key, const struct field *by_place)
{
	struct field end = field_required(item, key);

	if (by_place == NULL)
		return end;
	return id_of(field_item(
		*by_place,
		field_integer(end, 0, (int64_t)json_array_size(by_place->value) - 1, 0)));
}

/* NetJSON's NetworkGraph, and its looser relatives from Meshviewer, HopGlass and meshnet-lab. */
static void read_graph(struct reader *reader, struct field graph, bool ends_by_place)
{
	struct field nodes = field_member(graph, "nodes"), links = field_member(graph, "links");
	size_t count = field_array(links, EXPORT_LINKS_MAX);

	if (links.value == NULL)
		field_fail(links,
			   "missing; if the map keeps its links in graph.json, give that file");
	reader->rules = listing_rules_of(graph, reader->rules.default_rate_bps);
	reader->lists_all_nodes =
		json_object_get(graph.value, "type") != NULL && json_array_size(nodes.value) > 0;
	reader->earlier_links = reader->topology->link_count;
	read_nodes(reader, nodes);
	for (size_t i = 0; i < count && !graph.document->failed; i++) {
		struct field item = field_item(links, i);

		field_object(item, NULL);
		read_link(reader, item, end_of(item, "source", ends_by_place ? &nodes : NULL),
			  end_of(item, "target", ends_by_place ? &nodes : NULL));
	}
}

static void read_collection(struct reader *reader, struct field list)
{
	size_t count = field_array(list, GRAPHS_MAX);

	for (size_t i = 0; i < count; i++) {
		struct field item = field_item(list, i);
		const char *type = json_string_value(json_object_get(item.value, "type"));

		if (type != NULL && strcmp(type, "NetworkGraph") == 0)
			read_graph(reader, item, false);
	}
	if (reader->topology->node_count == 0)
		field_fail(list, "holds no NetworkGraph with a node in it");
}

/* OpenWiFiMap, as HopGlass is given it: a row for each node, with that node's own links. */
static void read_rows(struct reader *reader, struct field rows)
{
	size_t count = field_array(rows, NODE_ID_MAX);

	for (size_t i = 0; i < count && !rows.document->failed; i++)
		read_node(reader, field_required(field_item(rows, i), "value"));
	for (size_t i = 0; i < count && !rows.document->failed; i++) {
		struct field node = field_member(field_item(rows, i), "value");
		struct field links = field_member(node, "links");

		for (size_t k = 0; k < json_array_size(links.value); k++)
			read_link(reader, field_item(links, k), id_of(node),
				  field_required(field_item(links, k), "id"));
	}
}

static void read_export(struct reader *reader, struct field root)
{
	struct field batadv = field_member(root, "batadv"), wrapped = field_member(root, "JSON");
	struct field rows = field_member(wrapped.value != NULL ? wrapped : root, "rows");

	field_object(root, NULL);
	if (field_choice(field_member(root, "type"), NAMES("NetworkGraph", "NetworkCollection"), 0))
		read_collection(reader, field_required(root, "collection"));
	else if (batadv.value != NULL)
		read_graph(reader, batadv, true);
	else if (json_is_array(rows.value))
		read_rows(reader, rows);
	else
		read_graph(reader, root, false);
	if (reader->topology->node_count == 0)
		field_fail(field_member(root, "nodes"), "is empty");
	if (reader->topology->node_count > NODE_ID_MAX)
		field_fail(root, "has %u nodes, and the limit is %d", reader->topology->node_count,
			   NODE_ID_MAX);
}

static void tell_assumptions(const struct reader *reader, const char *file)
{
	const struct topology *topology = reader->topology;
	unsigned int assumed = 0, down = 0;

	for (unsigned int i = 0; i < topology->link_count; i++) {
		down += topology->links[i].down;
		assumed += topology->links[i].rate_assumed && !topology->links[i].down;
	}
	if (assumed > 0)
		log_line("%s: %u of %u working links give no rate, or none with a unit; assumed %g "
			 "Mbit/s (--default-rate), times the link's quality where that is given",
			 file, assumed, topology->link_count - down,
			 reader->rules.default_rate_bps / 1e6);
	if (down > 0)
		log_line("%s: %u of %u links are down, and carry nothing", file, down,
			 topology->link_count);
	if (reader->repeated_nodes > 0)
		log_line("%s: ids that are listed again, and taken as the same node: %u", file,
			 reader->repeated_nodes);
	if (reader->unlisted_nodes > 0 && reader->unlisted_nodes < topology->node_count)
		log_line("%s: nodes that only links name, and that were added: %u", file,
			 reader->unlisted_nodes);
}

void export_read(struct topology *topology, struct field root)
{
	topology_init(topology);
	read_export(&(struct reader){topology}, root);
}

int export_load(struct topology *topology, const char *file, double default_rate_bps,
		struct error *error)
{
	struct document document = {.file = file, .error = error};
	struct field root = field_root(&document, json_file_load_large(file, error));
	struct reader reader = {.topology = topology, .rules = {default_rate_bps}};

	topology_init(topology);
	if (root.value == NULL)
		return -1;
	read_export(&reader, root);
	json_decref(root.value);
	if (document.failed)
		return -1;
	tell_assumptions(&reader, file);
	return 0;
}

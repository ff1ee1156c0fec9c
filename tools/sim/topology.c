#include "tools/sim/topology.h"

#include "common/base/json_file.h"
#include "common/wire/wire.h"

#include <stdlib.h>

#define NAME_MAX_BYTES 255
#define ITEMS_MAX 1000000
#define DEFAULT_DELAY_MS 1

int topology_find(const struct topology *topology, const char *name)
{
	const json_t *index = json_object_get(topology->index, name);

	return index != NULL ? (int)json_integer_value(index) : -1;
}

/* Some exports write ids as numbers. */
static const char *read_name(struct field field, char number[32])
{
	if (!json_is_integer(field.value))
		return field_string(field, NAME_MAX_BYTES, "");
	snprintf(number, 32, "%lld", json_integer_value(field.value));
	return number;
}

static unsigned int read_reference(const struct topology *topology, struct field field)
{
	char number[32];
	const char *name = read_name(field, number);
	int index = topology_find(topology, name);

	if (index < 0)
		field_fail(field, "\"%s\" is not among the topology's nodes", name);
	return MAX(index, 0);
}

/* Exports write null for a property that they do not know. */
static struct field property(struct field item, const char *name)
{
	struct field field = field_member(field_member(item, "properties"), name);

	if (json_is_null(field.value))
		field.value = NULL;
	return field;
}

static void read_nodes(struct topology *topology, struct field list)
{
	topology->node_count = field_array(list, NODE_ID_MAX);
	topology->nodes = xcalloc(topology->node_count, sizeof(*topology->nodes));
	for (unsigned int i = 0; i < topology->node_count && !list.document->failed; i++) {
		struct field item = field_item(list, i);
		char number[32];
		const char *name;

		field_object(item, NULL);
		name = read_name(field_required(item, "id"), number);
		if (topology_find(topology, name) >= 0)
			field_fail(field_member(item, "id"), "\"%s\" is listed twice", name);
		json_object_set_new(topology->index, name, json_integer(i));
		topology->nodes[i].name =
			json_object_iter_key(json_object_iter_at(topology->index, name));
		topology->nodes[i].gateway = field_boolean(property(item, "gateway"), false);
	}
	if (topology->node_count == 0)
		field_fail(list, "is empty");
}

/* Link-state exports list each link from both ends. The second listing is the way back. */
static bool complete_reverse(struct topology *topology, const struct topology_link *link)
{
	for (struct topology_link *other = topology->links; other < link; other++) {
		if (!other->both_listed && other->ends[0] == link->ends[1] &&
		    other->ends[1] == link->ends[0]) {
			other->both_listed = true;
			other->rate_bps[1] = link->rate_bps[0];
			return true;
		}
	}
	return false;
}

static void read_links(struct topology *topology, struct field list, double default_rate_bps)
{
	size_t listed = field_array(list, ITEMS_MAX);

	topology->links = xcalloc(listed, sizeof(*topology->links));
	for (size_t i = 0; i < listed && !list.document->failed; i++) {
		struct topology_link *link = &topology->links[topology->link_count];
		struct field item = field_item(list, i);

		field_object(item, NULL);
		link->ends[0] = read_reference(topology, field_required(item, "source"));
		link->ends[1] = read_reference(topology, field_required(item, "target"));
		link->rate_bps[0] = link->rate_bps[1] =
			1e6 * field_number(property(item, "rate_mbps"), 0.01, 1e6,
					   default_rate_bps / 1e6);
		link->delay_us = (int64_t)(MSEC * field_number(property(item, "delay_ms"), 0, 10000,
							       DEFAULT_DELAY_MS));
		link->channel = field_integer(property(item, "channel"), 1, UINT16_MAX, 0);
		if (link->ends[0] == link->ends[1] || complete_reverse(topology, link))
			continue;
		topology->link_count++;
		for (int side = 0; side < 2; side++)
			if (++topology->nodes[link->ends[side]].link_count > PORT_NUMBER_MAX)
				field_fail(item, "gives node \"%s\" more than %d links",
					   topology->nodes[link->ends[side]].name, PORT_NUMBER_MAX);
	}
}

int topology_load(struct topology *topology, const char *file, double default_rate_bps,
		  struct error *error)
{
	struct document document = {.file = file, .error = error};
	struct field root = field_root(&document, json_file_load(file, error));

	*topology = (struct topology){.index = json_object()};
	if (root.value == NULL)
		return -1;
	field_object(root, NULL);
	field_choice(field_member(root, "type"), NAMES("NetworkGraph"), 0);
	read_nodes(topology, field_required(root, "nodes"));
	read_links(topology, field_required(root, "links"), default_rate_bps);
	json_decref(root.value);
	return document.failed ? -1 : 0;
}

static bool has_gateway(const struct topology *topology)
{
	for (unsigned int i = 0; i < topology->node_count; i++)
		if (topology->nodes[i].gateway)
			return true;
	return false;
}

static void read_demand(const struct topology *topology, struct demand *demand, struct field item)
{
	struct field target = field_member(item, "target");
	const char *name = json_string_value(target.value);

	field_object(item, NAMES("source", "target", "mbps"));
	demand->source = read_reference(topology, field_required(item, "source"));
	demand->rate_bps = 1e6 * field_number(field_required(item, "mbps"), 0, 1e7, 0);
	demand->target = DEMAND_TO_GATEWAY;
	if (name == NULL || strcmp(name, "gateway") != 0 ||
	    (!has_gateway(topology) && topology_find(topology, name) >= 0))
		demand->target = (int)read_reference(topology, field_required(item, "target"));
	else if (!has_gateway(topology))
		field_fail(target,
			   "no node is a gateway; give one \"properties\": {\"gateway\": true}");
}

int topology_load_demands(struct topology *topology, const char *file, struct error *error)
{
	struct document document = {.file = file, .error = error};
	struct field root = field_root(&document, json_file_load(file, error)), list;

	if (root.value == NULL)
		return -1;
	field_object(root, NULL);
	list = field_required(root, "demands");
	topology->optimum = field_number(field_member(root, "optimal_peak_utilisation"), 0, 1e6, 0);
	topology->demand_count = field_array(list, ITEMS_MAX);
	topology->demands = xcalloc(topology->demand_count, sizeof(*topology->demands));
	for (unsigned int i = 0; i < topology->demand_count && !document.failed; i++)
		read_demand(topology, &topology->demands[i], field_item(list, i));
	json_decref(root.value);
	return document.failed ? -1 : 0;
}

void topology_free(struct topology *topology)
{
	json_decref(topology->index);
	free(topology->nodes);
	free(topology->links);
	free(topology->demands);
}

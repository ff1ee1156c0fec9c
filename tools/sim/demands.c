#include "tools/sim/demands.h"

#include "common/base/json_file.h"

#include <stdlib.h>
#include <string.h>

#define DEMANDS_MAX 1000000
#define NO_GATEWAY                                                                    \
	"no node is a gateway; name one with --gateway, or give one \"properties\": " \
	"{\"gateway\": true}"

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
	demand->source = topology_read_node(topology, field_required(item, "source"));
	demand->rate_bps = 1e6 * field_number(field_required(item, "mbps"), 0, 1e7, 0);
	demand->target = DEMAND_TO_GATEWAY;
	if (name == NULL || strcmp(name, "gateway") != 0 ||
	    (!has_gateway(topology) && topology_find(topology, name) >= 0))
		demand->target = (int)topology_read_node(topology, field_required(item, "target"));
	else if (!has_gateway(topology))
		field_fail(target, NO_GATEWAY);
}

int demands_load(struct topology *topology, const char *file, struct error *error)
{
	struct document document = {.file = file, .error = error};
	struct field root = field_root(&document, json_file_load(file, error)), list;

	if (root.value == NULL)
		return -1;
	field_object(root, NULL);
	list = field_required(root, "demands");
	topology->optimum = field_number(field_member(root, "optimal_peak_utilisation"), 0, 1e6, 0);
	topology->demand_count = field_array(list, DEMANDS_MAX);
	topology->demands = xcalloc(topology->demand_count, sizeof(*topology->demands));
	for (unsigned int i = 0; i < topology->demand_count && !document.failed; i++)
		read_demand(topology, &topology->demands[i], field_item(list, i));
	json_decref(root.value);
	return document.failed ? -1 : 0;
}

int demands_from_each(struct topology *topology, double rate_bps, struct error *error)
{
	bool *linked;

	if (!has_gateway(topology))
		return error_set(error, "--each: " NO_GATEWAY);
	linked = xcalloc(topology->node_count, sizeof(*linked));
	for (unsigned int i = 0; i < 2 * topology->link_count; i++)
		linked[topology->links[i / 2].ends[i % 2]] |= !topology->links[i / 2].down;
	topology->demands = xcalloc(topology->node_count, sizeof(*topology->demands));
	for (unsigned int i = 0; i < topology->node_count; i++)
		if (linked[i] && !topology->nodes[i].gateway)
			topology->demands[topology->demand_count++] =
				(struct demand){i, DEMAND_TO_GATEWAY, rate_bps};
	free(linked);
	return 0;
}

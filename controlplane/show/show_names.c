#include "controlplane/show/show_names.h"

#include "controlplane/core/announce/node_infos.h"

static json_t *location_json(const struct node_info *info)
{
	if (!info->has_location)
		return NULL;
	return json_pack("{sf sf}", "lat", (double)info->latitude / UNITS_PER_DEGREE, "lng",
			 (double)info->longitude / UNITS_PER_DEGREE);
}

static json_t *name_json(const struct node_info *info)
{
	return info->name[0] != '\0' ? json_string(info->name) : NULL;
}

json_t *show_names(const struct daemon *daemon)
{
	json_t *list = json_array();

	for (unsigned int node = 1; json_array_size(list) < core_node_infos(daemon->core)->count;
	     node++) {
		const struct node_info *info = core_node_info(daemon->core, node);

		if (info != NULL)
			json_array_append_new(list, json_pack("{si so? so?}", "node", node, "name",
							      name_json(info), "location",
							      location_json(info)));
	}
	return json_pack("{so}", "names", list);
}

json_t *show_with_names(const struct daemon *daemon, json_t *answer)
{
	json_t *names;
	const struct held_info *held;
	char id[sizeof("65535")];

	if (answer == NULL)
		return NULL;
	names = json_object();
	TABLE_FOREACH(held, core_node_infos(daemon->core)) {
		snprintf(id, sizeof(id), "%u", held->node);
		json_object_set_new(names, id, name_json(&held->info));
	}
	if (json_object_size(names) > 0)
		json_object_set(answer, "node_names", names);
	json_decref(names);
	return answer;
}

void show_info_in_graph(json_t *node, const struct node_info *info)
{
	if (info == NULL)
		return;
	json_object_set_new(node, "label", name_json(info));
	json_object_set_new(json_object_get(node, "properties"), "location", location_json(info));
}

uint16_t read_node(const struct daemon *daemon, struct field field)
{
	const char *name = json_string_value(field.value);
	const struct held_info *held;
	uint16_t found = 0;

	if (name == NULL)
		return field_integer(field, 1, NODE_ID_MAX, 0);
	TABLE_FOREACH(held, core_node_infos(daemon->core)) {
		if (name[0] == '\0' || strcmp(held->info.name, name) != 0)
			continue;
		if (found != 0)
			field_fail(field, "nodes %u and %u are both named \"%s\"; give the id",
				   found, held->node, name);
		found = held->node;
	}
	if (found == 0)
		field_fail(field,
			   "must be an id, or one of the names in `braidctl show names`, and no "
			   "node is named \"%s\"",
			   name);
	return field.document->failed ? 0 : found;
}

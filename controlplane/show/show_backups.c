#include "controlplane/show/show_backups.h"

#include "controlplane/core/neighbor/backup.h"

json_t *show_backups_of_node(const struct daemon *daemon, json_t *row)
{
	const struct config *config = daemon->config;
	unsigned int announced = 0;

	for (unsigned int i = 0; i < config->announce_count; i++) {
		const struct announce_config *announce = &config->announce[i];
		const struct mesh_prefix *entry =
			announce->backup
				? table_find(core_prefixes(daemon->core), &announce->prefix)
				: NULL;

		announced += entry != NULL && entry->own;
	}
	json_object_set_new(row, "backup_prefixes_in_use", json_integer(announced));
	return row;
}

json_t *show_backup_of_link(const struct daemon *daemon, const struct neighbor *link, json_t *row)
{
	const bool in_use = !backup_is_idle(core_env(daemon->core), link);
	const char *state = in_use                                 ? "in use"
			    : link->link.record.state == LINK_DOWN ? "down"
								   : "standing by";

	json_object_update_new(row, json_pack("{ss? si}", "backup",
					      neighbor_is_backup(link) ? state : NULL,
					      "backup_in_use", neighbor_is_backup(link) && in_use));
	return row;
}

json_t *show_backups_of_route(const struct daemon *daemon, const struct mesh_prefix *entry,
			      json_t *row)
{
	const struct config *config = daemon->config;
	json_t *nodes = json_array();

	for (unsigned int i = 0; i < config->announce_count; i++)
		if (config->announce[i].backup &&
		    memcmp(&config->announce[i].prefix, &entry->prefix, sizeof(entry->prefix)) == 0)
			json_array_append_new(nodes, json_integer(config->id));
	for (unsigned int i = entry->count - entry->backups; i < entry->count; i++)
		json_array_append_new(nodes, json_integer(entry->nodes[i]));
	if (json_array_size(nodes) > 0)
		json_object_set(row, "backups", nodes);
	json_decref(nodes);
	return row;
}

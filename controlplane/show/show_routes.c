#include "controlplane/show/show_routes.h"

#include "controlplane/core/announce/refused.h"
#include "controlplane/show/show_backups.h"

static json_t *refused_prefixes(const struct daemon *daemon)
{
	const struct refused_prefix *entry;
	json_t *list = json_array();
	char text[PREFIX_TEXT_SIZE];

	TABLE_FOREACH(entry, core_refused_prefixes(daemon->core))
		json_array_append_new(list, json_pack("{ss si so*}", "prefix",
						      prefix_format(&entry->key.prefix, text),
						      "node", entry->key.node, "redistributed",
						      entry->redistributed ? json_true() : NULL));
	return list;
}

static json_t *withheld_prefixes(const struct daemon *daemon)
{
	static const char *const reasons[] = {
		[WITHHELD_NO_ROOM] = "limit", [WITHHELD_NOT_CERTIFIED] = "certificate"};
	const struct offer_slot *slot;
	json_t *list = json_array();
	char text[PREFIX_TEXT_SIZE];

	TABLE_FOREACH(slot, core_offers(daemon->core))
		if (slot->withheld != WITHHELD_NOT)
			json_array_append_new(list,
					      json_pack("{ss ss}", "prefix",
							prefix_format(&slot->offer.prefix, text),
							"reason", reasons[slot->withheld]));
	return list;
}

json_t *show_routes(const struct daemon *daemon)
{
	const struct mesh_prefix *entry;
	json_t *list = json_array();

	TABLE_FOREACH(entry, core_prefixes(daemon->core)) {
		const char *origin = entry->own         ? "own"
				     : entry->announced ? "announced"
				     : entry->count > 0 ? "static"
							: "adopted";
		json_t *nodes = json_array(), *row;
		char text[PREFIX_TEXT_SIZE];

		if (entry->own)
			json_array_append_new(nodes, json_integer(daemon->config->id));
		for (unsigned int i = 0; i < entry->count; i++)
			json_array_append_new(nodes, json_integer(entry->nodes[i]));
		row = json_pack("{ss so ss so*}", "prefix", prefix_format(&entry->prefix, text),
				"nodes", nodes, "origin", origin, "redistributed",
				entry->redistributed ? json_true() : NULL);
		json_array_append_new(list, show_backups_of_route(daemon, entry, row));
	}
	return json_pack("{so so so si}", "routes", list, "refused", refused_prefixes(daemon),
			 "withheld", withheld_prefixes(daemon), "left_out",
			 core_prefixes_left_out(daemon->core));
}

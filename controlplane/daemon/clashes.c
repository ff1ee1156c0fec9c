#include "controlplane/daemon/clashes.h"

#include "controlplane/core/announce/prefixes.h"
#include "controlplane/daemon/networks.h"

static bool is_exclusive(const struct announce_config *announce)
{
	return announce->prefix.length > 0 && !announce->shared && !announce->backup;
}

/* Backups come last, and are meant to repeat a prefix. */
static uint16_t rival(const struct mesh_prefix *entry)
{
	return entry->announced && !entry->redistributed && entry->count > entry->backups
		       ? entry->nodes[0]
		       : 0;
}

/* If this node announces only a part of a network, the rest may well be another's. */
static bool is_own(const struct config *config, const struct prefix *network)
{
	for (unsigned int i = 0; i < config->announce_count; i++)
		if (is_exclusive(&config->announce[i]) &&
		    prefix_covers(&config->announce[i].prefix, network))
			return true;
	return false;
}

static bool is_inside(const struct table *networks, const struct prefix *prefix)
{
	const struct network *network;

	TABLE_FOREACH(network, networks)
		if (prefix_covers(&network->prefix, prefix))
			return true;
	return false;
}

/* A prefix inside a wider one is usual, as in an aggregate. One inside a LAN takes its hosts. */
static void find_nested(const struct config *config, const struct table *prefixes,
			struct fault *fault)
{
	struct table networks = networks_read();
	const struct mesh_prefix *entry;
	struct network *network;
	char text[PREFIX_TEXT_SIZE];

	TABLE_FOREACH_REVERSE(network, &networks)
		if (!is_own(config, &network->prefix))
			table_remove(&networks, network);
	TABLE_FOREACH(entry, prefixes)
		if (!entry->own && rival(entry) != 0 && is_inside(&networks, &entry->prefix))
			fault_note(fault, rival(entry), prefix_format(&entry->prefix, text));
	table_clear(&networks);
}

void clashes_find(const struct config *config, const struct table *prefixes, struct fault *fault)
{
	char text[PREFIX_TEXT_SIZE];

	for (unsigned int i = 0; i < config->announce_count; i++) {
		const struct mesh_prefix *entry = table_find(prefixes, &config->announce[i].prefix);

		if (is_exclusive(&config->announce[i]) && entry != NULL && entry->own &&
		    rival(entry) != 0)
			fault_note(fault, rival(entry), prefix_format(&entry->prefix, text));
	}
	if (config->announce_count > 0)
		find_nested(config, prefixes, fault);
}

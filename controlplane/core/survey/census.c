#include "controlplane/core/survey/census.h"

#include <stdlib.h>

struct census *census_create(uint16_t asker, int64_t now_us)
{
	struct census *census = xcalloc(1, sizeof(*census));

	*census = (struct census){
		.asker = asker,
		.began_us = now_us,
		.nodes = TABLE_OF(struct census_node, id_be, CENSUS_NODES_MAX),
		.links = TABLE_OF(struct census_link, key, CENSUS_LINKS_MAX),
	};
	return census;
}

static void copy_records(struct table *to, const struct table *from)
{
	const void *record;

	TABLE_FOREACH(record, from)
		memcpy(table_get(to, record), record, from->record_size);
}

struct census *census_copy(const struct census *census, int64_t now_us)
{
	struct census *copy = census_create(census->asker, census->began_us);

	copy->ended_us = census->ended_us;
	copy->copied_us = now_us;
	copy_records(&copy->nodes, &census->nodes);
	copy_records(&copy->links, &census->links);
	for (size_t i = 0; i < census->prefix_count; i++)
		census_add_prefix(copy, census->prefixes[i].node, &census->prefixes[i].prefix);
	return copy;
}

void census_free(struct census *census)
{
	if (census == NULL)
		return;
	table_clear(&census->nodes);
	table_clear(&census->links);
	free(census->prefixes);
	free(census);
}

struct census_node *census_add_node(struct census *census, uint16_t id)
{
	return table_get(&census->nodes, &(uint16_t){htobe16(id)});
}

struct census_node *census_node(const struct census *census, uint16_t id)
{
	return table_find(&census->nodes, &(uint16_t){htobe16(id)});
}

static struct census_link_key key_of(uint16_t from, struct hop hop)
{
	return (struct census_link_key){htobe16(hop.node), htobe16(from), hop.tx_port, hop.rx_port};
}

struct census_link *census_add_link(struct census *census, uint16_t from, struct hop hop)
{
	const struct census_link_key key = key_of(from, hop);

	if (census_add_node(census, from) == NULL || census_add_node(census, hop.node) == NULL)
		return NULL;
	return table_get(&census->links, &key);
}

struct census_link *census_link(const struct census *census, uint16_t from, struct hop hop)
{
	const struct census_link_key key = key_of(from, hop);

	return table_find(&census->links, &key);
}

void census_add_prefix(struct census *census, uint16_t node, const struct prefix *prefix)
{
	if (powerof2(census->prefix_count))
		census->prefixes = xrealloc(census->prefixes, MAX(2 * census->prefix_count, 1) *
								      sizeof(*census->prefixes));
	census->prefixes[census->prefix_count++] = (struct census_prefix){node, *prefix};
}

static struct census_link *link_after(const struct census *census, struct census_link_key key)
{
	const uint32_t at = table_after(&census->links, &key);
	struct census_link *link = at < census->links.count ? census->links.records[at] : NULL;

	return link != NULL && link->key.to_be == key.to_be ? link : NULL;
}

struct census_link *census_next_link_to(const struct census *census, uint16_t node,
					const struct census_link *after)
{
	return link_after(census,
			  after != NULL ? after->key : (struct census_link_key){htobe16(node)});
}

/* A node does not know which port a static neighbour receives on. */
static bool port_matches(uint8_t rx_port, uint8_t tx_port)
{
	return rx_port == tx_port || rx_port == PORT_ANY;
}

const struct census_link *census_reverse(const struct census *census,
					 const struct census_link *link)
{
	struct census_link_key key = {link->key.from_be, link->key.to_be};
	const struct census_link *back;

	for (; (back = link_after(census, key)) != NULL && back->key.from_be == link->key.to_be;
	     key = back->key)
		if (port_matches(link->key.rx_port, back->key.tx_port) &&
		    port_matches(back->key.rx_port, link->key.tx_port))
			return back;
	return NULL;
}

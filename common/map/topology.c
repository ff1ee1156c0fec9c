#include "common/map/topology.h"

#include "common/wire/wire.h"

#include <math.h>
#include <stdlib.h>

#define ID_MAX_BYTES 255
#define INNER_RATE_BPS 1e12

void topology_init(struct topology *topology)
{
	*topology = (struct topology){.index = json_object(), .aliases = json_object()};
}

void topology_free(struct topology *topology)
{
	json_decref(topology->index);
	json_decref(topology->aliases);
	free(topology->nodes);
	free(topology->links);
	free(topology->demands);
}

/* Makes room for one more item, doubling the array whenever its count is a power of two. */
static void *with_room(void *array, unsigned int count, size_t item_size)
{
	return powerof2(count) ? xrealloc(array, MAX(2 * count, 1) * item_size) : array;
}

static unsigned int append_node(struct topology *topology, struct topology_node node)
{
	topology->nodes = with_room(topology->nodes, topology->node_count, sizeof(node));
	topology->nodes[topology->node_count] = node;
	return topology->node_count++;
}

unsigned int topology_add_node(struct topology *topology, const char *id)
{
	const json_t *known = json_object_get(topology->index, id);

	if (known != NULL)
		return (unsigned int)json_integer_value(known);
	json_object_set_new(topology->index, id, json_integer(topology->node_count));
	id = json_object_iter_key(json_object_iter_at(topology->index, id));
	return append_node(topology, (struct topology_node){.name = id});
}

void topology_add_alias(struct topology *topology, unsigned int node, const char *alias)
{
	const json_t *known = json_object_get(topology->aliases, alias);
	bool shared = known != NULL && json_integer_value(known) != node;

	json_object_set_new(topology->aliases, alias, json_integer(shared ? -1 : (int)node));
}

/* Link-state exports list each link from both ends. The second listing is the way back. */
static bool complete_reverse(struct topology *topology, const struct topology_link *link)
{
	struct topology_link *other = NULL;

	for (unsigned int i = topology->nodes[link->ends[1]].last_unpaired; i != 0;
	     i = topology->links[i - 1].earlier_unpaired)
		if (!topology->links[i - 1].both_listed &&
		    topology->links[i - 1].ends[1] == link->ends[0])
			other = &topology->links[i - 1];
	if (other == NULL)
		return false;
	if (other->rate_assumed && !link->rate_assumed)
		other->rate_bps[0] = link->rate_bps[1];
	if (other->rate_assumed || !link->rate_assumed)
		other->rate_bps[1] = link->rate_bps[0];
	other->rate_assumed &= link->rate_assumed;
	other->down |= link->down;
	other->held |= link->held;
	other->backup |= link->backup;
	other->load = fmax(other->load, link->load);
	other->both_listed = true;
	return true;
}

void topology_add_link(struct topology *topology, struct topology_link link)
{
	if (link.ends[0] == link.ends[1] ||
	    (!link.both_listed && complete_reverse(topology, &link)))
		return;
	for (int side = 0; side < 2; side++) {
		topology->nodes[link.ends[side]].link_count++;
		link.down |= topology->nodes[link.ends[side]].offline;
	}
	link.earlier_unpaired = topology->nodes[link.ends[0]].last_unpaired;
	if (!link.both_listed)
		topology->nodes[link.ends[0]].last_unpaired = topology->link_count + 1;
	topology->links = with_room(topology->links, topology->link_count, sizeof(link));
	topology->links[topology->link_count++] = link;
}

/* Gives a new part as many of the hub's links as it has ports for, beside the one to the hub. */
static void split_off(struct topology *topology, unsigned int hub)
{
	unsigned int part =
		append_node(topology, (struct topology_node){.name = topology->nodes[hub].name,
							     .part_of = hub + 1});

	for (unsigned int i = 0; i < 2 * topology->link_count; i++) {
		unsigned int *end = &topology->links[i / 2].ends[i % 2];

		if (*end == hub && topology->nodes[part].link_count < PORT_NUMBER_MAX - 1) {
			*end = part;
			topology->nodes[hub].link_count--;
			topology->nodes[part].link_count++;
		}
	}
	topology_add_link(topology, (struct topology_link){{hub, part},
							   {INNER_RATE_BPS, INNER_RATE_BPS},
							   .both_listed = true});
}

void topology_split_hubs(struct topology *topology)
{
	for (unsigned int hub = 0; hub < topology->node_count; hub++)
		while (topology->nodes[hub].link_count > PORT_NUMBER_MAX)
			split_off(topology, hub);
}

unsigned int topology_whole(const struct topology *topology, unsigned int node)
{
	return topology->nodes[node].part_of != 0 ? topology->nodes[node].part_of - 1 : node;
}

int topology_find(const struct topology *topology, const char *name)
{
	const json_t *index = json_object_get(topology->index, name);

	if (index == NULL)
		index = json_object_get(topology->aliases, name);
	return index != NULL ? (int)json_integer_value(index) : -1;
}

bool topology_joins(const struct topology *topology, unsigned int count, unsigned int a,
		    unsigned int b)
{
	for (unsigned int i = 0; i < 2 * count; i++)
		if (topology->links[i / 2].ends[i % 2] == a &&
		    topology->links[i / 2].ends[1 - i % 2] == b)
			return true;
	return false;
}

const char *topology_read_id(struct field field, char number[32])
{
	if (!json_is_integer(field.value))
		return field_string(field, ID_MAX_BYTES, "");
	snprintf(number, 32, "%lld", json_integer_value(field.value));
	return number;
}

unsigned int topology_read_node(const struct topology *topology, struct field field)
{
	char number[32];
	const char *name = topology_read_id(field, number);
	int index = topology_find(topology, name);

	if (index < 0 && json_object_get(topology->aliases, name) != NULL)
		field_fail(field, "several nodes are called \"%s\"; give the id of one", name);
	if (index < 0)
		field_fail(field, "\"%s\" is not among the topology's nodes", name);
	return MAX(index, 0);
}

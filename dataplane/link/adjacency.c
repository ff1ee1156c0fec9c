#include "dataplane/link/adjacency.h"

#include "dataplane/base/rcu.h"

struct adjacency adjacencies[NEIGHBORS_MAX + 1];
uint16_t adjacency_by_node[UINT16_MAX + 1];
uint16_t adjacency_by_address[1U << ADJACENCY_ADDRESS_BITS];

static uint16_t first_on_port[PORTS_MAX];
static uint64_t changed;

static unsigned int rank(const struct adjacency *link)
{
	return link_rank(LOAD(link->state), LOAD(link->backup));
}

struct adjacency *adjacency_search(struct wire_hop hop)
{
	struct adjacency *best = NULL;

	for (uint16_t i = LOAD_ACQUIRE(adjacency_by_node[hop.node_be]); i != 0;
	     i = LOAD_ACQUIRE(adjacencies[i].next_to_node)) {
		struct adjacency *candidate = &adjacencies[i];

		if (hop_matches(hop_from_wire(hop), hop_from_wire(candidate->hop)) &&
		    (best == NULL || rank(candidate) < rank(best)))
			best = candidate;
	}
	return best;
}

const struct adjacency *adjacency_next_on_port(const struct port *port,
					       const struct adjacency *after)
{
	uint16_t index = after != NULL ? LOAD_ACQUIRE(after->next_on_port)
				       : LOAD_ACQUIRE(first_on_port[port->index]);

	return index != 0 ? &adjacencies[index] : NULL;
}

void adjacencies_init(void)
{
	adjacencies[0].state = LINK_DOWN;
}

uint64_t adjacencies_changed(void)
{
	uint64_t result = changed;

	changed = 0;
	return result;
}

static void note_change(struct adjacency *adjacency)
{
	STORE(adjacency->frame_max_if_up, adjacency->state == LINK_UP ? adjacency->frame_max : 0);
	changed |= adjacency_change_bit(be16toh(adjacency->hop.node_be));
}

void adjacency_set_state(struct adjacency *adjacency, enum link_state state)
{
	STORE(adjacency->state, state);
	note_change(adjacency);
}

void adjacency_set_paused(struct adjacency *adjacency, bool paused)
{
	if (adjacency->paused != paused)
		note_change(adjacency);
	adjacency->paused = paused;
}

void adjacency_set_backup(struct adjacency *adjacency, bool backup)
{
	if (adjacency->backup != backup)
		note_change(adjacency);
	STORE(adjacency->backup, backup);
}

void adjacency_follow_port(struct adjacency *adjacency)
{
	const struct port *port = &ports[adjacency->port];
	uint16_t frame_max = port->mtu + sizeof(struct ethernet);

	if (mac_equal(&adjacency->ethernet.source, &port->mac) && adjacency->frame_max == frame_max)
		return;
	/* Workers may be copying it, and send a frame or two with half of each address. */
	if (!mac_equal(&adjacency->ethernet.source, &port->mac))
		adjacency->ethernet.source = port->mac;
	STORE(adjacency->frame_max, frame_max);
	note_change(adjacency);
}

struct adjacency *adjacency_add(struct hop hop, const struct mac *mac)
{
	const struct port *port = &ports[hop.tx_port - 1];
	uint16_t *last = &adjacency_by_node[htobe16(hop.node)];
	uint16_t *by_address = adjacency_address_chain(port->index, mac);
	uint16_t index = 1;

	while (index <= NEIGHBORS_MAX && adjacencies[index].index != 0)
		index++;
	if (index > NEIGHBORS_MAX)
		return NULL;
	adjacencies[index] = (struct adjacency){
		.ethernet = {*mac, port->mac, htobe16(WIRE_ETHERTYPE)},
		.port = port->index,
		.state = LINK_UP,
		.hop = hop_to_wire(hop),
		.index = index,
		.next_on_port = first_on_port[port->index],
		.next_by_address = *by_address,
	};
	adjacency_follow_port(&adjacencies[index]);
	/* At the end of the chain, so that traffic on "any link" stays where it is. */
	while (*last != 0)
		last = &adjacencies[*last].next_to_node;
	STORE_RELEASE(*last, index);
	STORE_RELEASE(*by_address, index);
	STORE_RELEASE(first_on_port[port->index], index);
	note_change(&adjacencies[index]);
	return &adjacencies[index];
}

void adjacency_remove(struct adjacency *adjacency)
{
	uint16_t *to_node = &adjacency_by_node[adjacency->hop.node_be];
	uint16_t *on_port = &first_on_port[adjacency->port];
	uint16_t *by_address =
		adjacency_address_chain(adjacency->port, &adjacency->ethernet.destination);

	while (*to_node != adjacency->index)
		to_node = &adjacencies[*to_node].next_to_node;
	while (*on_port != adjacency->index)
		on_port = &adjacencies[*on_port].next_on_port;
	while (*by_address != adjacency->index)
		by_address = &adjacencies[*by_address].next_by_address;
	STORE_RELEASE(*by_address, adjacency->next_by_address);
	STORE_RELEASE(*to_node, adjacency->next_to_node);
	STORE_RELEASE(*on_port, adjacency->next_on_port);
	rcu_synchronize();
	adjacency->index = 0;
	note_change(adjacency);
}

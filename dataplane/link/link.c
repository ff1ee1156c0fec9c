#include "dataplane/link/link.h"

#include "dataplane/base/rcu.h"

struct link links[NEIGHBORS_MAX + 1];
uint16_t link_by_node[UINT16_MAX + 1];
uint16_t link_by_address[1U << LINK_ADDRESS_BITS];

static uint16_t first_on_port[PORTS_MAX];
static uint64_t changed;

static unsigned int rank(const struct link *link)
{
	return link_rank(LOAD(link->state), LOAD(link->backup));
}

struct link *link_search(struct wire_hop hop)
{
	struct link *best = NULL;

	for (uint16_t i = LOAD_ACQUIRE(link_by_node[hop.node_be]); i != 0;
	     i = LOAD_ACQUIRE(links[i].next_to_node)) {
		struct link *candidate = &links[i];

		if (hop_matches(hop_from_wire(hop), hop_from_wire(candidate->hop)) &&
		    (best == NULL || rank(candidate) < rank(best)))
			best = candidate;
	}
	return best;
}

const struct link *link_next_on_port(const struct port *port, const struct link *after)
{
	uint16_t index = after != NULL ? LOAD_ACQUIRE(after->next_on_port)
				       : LOAD_ACQUIRE(first_on_port[port->index]);

	return index != 0 ? &links[index] : NULL;
}

void link_table_init(void)
{
	links[0].state = LINK_DOWN;
}

uint64_t links_changed(void)
{
	uint64_t result = changed;

	changed = 0;
	return result;
}

static void note_change(struct link *link)
{
	STORE(link->frame_max_if_up, link->state == LINK_UP ? link->frame_max : 0);
	changed |= link_change_bit(be16toh(link->hop.node_be));
}

void link_set_state(struct link *link, enum link_state state)
{
	STORE(link->state, state);
	note_change(link);
}

void link_set_paused(struct link *link, bool paused)
{
	if (link->paused != paused)
		note_change(link);
	link->paused = paused;
}

void link_set_backup(struct link *link, bool backup)
{
	if (link->backup != backup)
		note_change(link);
	STORE(link->backup, backup);
}

void link_follow_port(struct link *link)
{
	const struct port *port = &ports[link->port];
	uint16_t frame_max = port->mtu + sizeof(struct ethernet);

	if (mac_equal(&link->ethernet.source, &port->mac) && link->frame_max == frame_max)
		return;
	/* Workers may be copying it, and send a frame or two with half of each address. */
	if (!mac_equal(&link->ethernet.source, &port->mac))
		link->ethernet.source = port->mac;
	STORE(link->frame_max, frame_max);
	note_change(link);
}

struct link *link_insert(struct hop hop, const struct mac *mac)
{
	const struct port *port = &ports[hop.tx_port - 1];
	uint16_t *last = &link_by_node[htobe16(hop.node)];
	uint16_t *by_address = link_address_chain(port->index, mac);
	uint16_t index = 1;

	while (index <= NEIGHBORS_MAX && links[index].index != 0)
		index++;
	if (index > NEIGHBORS_MAX)
		return NULL;
	links[index] = (struct link){
		.ethernet = {*mac, port->mac, htobe16(WIRE_ETHERTYPE)},
		.port = port->index,
		.state = LINK_UP,
		.hop = hop_to_wire(hop),
		.index = index,
		.next_on_port = first_on_port[port->index],
		.next_by_address = *by_address,
	};
	link_follow_port(&links[index]);
	/* At the end of the chain, so that traffic on "any link" stays where it is. */
	while (*last != 0)
		last = &links[*last].next_to_node;
	STORE_RELEASE(*last, index);
	STORE_RELEASE(*by_address, index);
	STORE_RELEASE(first_on_port[port->index], index);
	note_change(&links[index]);
	return &links[index];
}

void link_remove(struct link *link)
{
	uint16_t *to_node = &link_by_node[link->hop.node_be];
	uint16_t *on_port = &first_on_port[link->port];
	uint16_t *by_address = link_address_chain(link->port, &link->ethernet.destination);

	while (*to_node != link->index)
		to_node = &links[*to_node].next_to_node;
	while (*on_port != link->index)
		on_port = &links[*on_port].next_on_port;
	while (*by_address != link->index)
		by_address = &links[*by_address].next_by_address;
	STORE_RELEASE(*by_address, link->next_by_address);
	STORE_RELEASE(*to_node, link->next_to_node);
	STORE_RELEASE(*on_port, link->next_on_port);
	rcu_synchronize();
	link->index = 0;
	note_change(link);
}

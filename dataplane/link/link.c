#include "dataplane/link/link.h"

struct link links[LINK_INDEXES];
struct link_worker link_workers[WORKERS_MAX][LINK_INDEXES];
uint16_t link_by_node[UINT16_MAX + 1];
uint16_t link_by_address[ARRAY_SIZE(link_by_address)];

static unsigned int published_count;
static uint64_t changed;

bool link_allows(const struct worker *worker, size_t link, enum link_budget budget)
{
	static const struct rate_limit limits[BUDGET_COUNT] = {
		[BUDGET_ECHOES] = {.per_second = 4000, .burst = 256},
		[BUDGET_CONTROL] = {.per_second = CONTROL_FRAMES_A_SECOND, .burst = 1024},
		[BUDGET_HANDSHAKES] = {.per_second = 1000, .burst = 512},
		[BUDGET_SURVEYS] = {.per_second = 2000, .burst = 1024},
		[BUDGET_BROKEN_REPORTS] = {.per_second = 200, .burst = 8},
	};

	return budget_take(&link_worker(worker, link)->budgets[budget], worker->now_us, 1,
			   limits[budget]);
}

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

struct rte_mbuf *link_new_frame(const struct link *link, enum packet_class class, size_t length)
{
	struct rte_mbuf *m = rte_pktmbuf_alloc(packet_pool);

	if (m == NULL) {
		main_drop(DROP_no_buffer);
		return NULL;
	}
	*packet_ethernet(m) = link->ethernet;
	packet_set_length(m, sizeof(struct ethernet) + length);
	packet_tag(m, class, link->index);
	return m;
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
	STORE(link->paused, paused);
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
	uint16_t frame_max = MIN(port->state.mtu, link->mtu) + sizeof(struct ethernet);

	if (mac_equal(&link->ethernet.source, &port->state.mac) && link->frame_max == frame_max)
		return;
	/* Workers may be copying it, and send a frame or two with half of each address. */
	if (!mac_equal(&link->ethernet.source, &port->state.mac))
		link->ethernet.source = port->state.mac;
	STORE(link->frame_max, frame_max);
	note_change(link);
}

struct link *link_allocate(struct hop hop, const struct mac *mac)
{
	uint16_t index = 1;

	while (index < LINK_INDEXES && links[index].index != 0)
		index++;
	if (index == LINK_INDEXES || published_count == NEIGHBORS_MAX)
		return NULL;
	links[index] = (struct link){
		.ethernet = {.destination = *mac, .type_be = htobe16(WIRE_ETHERTYPE)},
		.index = index,
		.hop = hop_to_wire(hop),
		.port = hop.tx_port - 1,
		.state = LINK_UP,
		.mtu = MESH_MTU_MAX,
	};
	for (unsigned int w = 0; w < worker_count; w++)
		link_workers[w][index] = (struct link_worker){0};
	link_follow_port(&links[index]);
	return &links[index];
}

void link_free(struct link *link)
{
	link->index = 0;
}

/* A new link goes to the ends of its chains, so that traffic on "any link" stays where it is. */
static void set_published(struct link *link, bool published)
{
	const uint16_t place = published ? 0 : link->index;
	uint16_t *to_node = &link_by_node[link->hop.node_be];
	uint16_t *on_port = &ports[link->port].first_link;
	uint16_t *by_address = link_address_chain(link->port, &link->ethernet.destination);

	while (*to_node != place)
		to_node = &links[*to_node].next_to_node;
	while (*on_port != place)
		on_port = &links[*on_port].next_on_port;
	while (*by_address != place)
		by_address = &links[*by_address].next_by_address;
	STORE_RELEASE(*to_node, published ? link->index : link->next_to_node);
	STORE_RELEASE(*on_port, published ? link->index : link->next_on_port);
	STORE_RELEASE(*by_address, published ? link->index : link->next_by_address);
	published_count += published ? 1 : -1;
	note_change(link);
}

void link_publish(struct link *link)
{
	set_published(link, true);
}

void link_unpublish(struct link *link)
{
	set_published(link, false);
}

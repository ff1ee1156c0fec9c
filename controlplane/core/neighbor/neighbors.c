/* Ports, the hellos on them, and the neighbours' links. The data plane says whether a link works.
 */
#include "common/link/load.h"
#include "controlplane/core/parts.h"

#include <math.h>

#define HELLO_FIRST_US (50 * MSEC)
#define HELLO_US (2 * SEC)
#define HELLO_BYTES (FRAME_OVERHEAD + 20)

/* Of a channel's time, for the hellos of all nodes on it: regular ones, and those with news. */
#define HELLO_SHARE 0.005
#define NEWS_SHARE 0.005
#define NEWS_GAP_US (100 * MSEC)
#define NEWS_AIRTIME 0.02

#define FORGET_AFTER_US (600 * SEC)

/* Until the data plane reports, a new link is taken to be like this. */
#define ASSUMED_RATE_BPS 1e8
#define ASSUMED_MTU 1500

#define QUEUE_SMOOTHING 0.3F

/* A node is active while it carries this much, and for at least this long after. */
#define ACTIVE_BPS 500
#define ACTIVITY_FLOOR_US SEC

struct core_port *port_find(const struct core *core, uint8_t number)
{
	return table_find(&core->ports, &number);
}

int64_t port_airtime_us(const struct core_port *port, double bytes, double share)
{
	double contenders =
		port->channel != 0 ? port->neighbor_count + port->stranger_count + 1 : 1;

	if (port->channel != 0)
		bytes += CHANNEL_FRAME_BYTES;
	return port->rate_bps > 0
		       ? (int64_t)(8 * bytes * contenders * SEC / (share * port->rate_bps))
		       : 0;
}

void port_input(struct core *core, const struct msg_port *news)
{
	struct core_port *port = news->is_mesh ? table_get(&core->ports, &news->number) : NULL;

	if (port == NULL)
		return;
	if (news->up && (!port->up || !mac_equal(&port->mac, &news->mac))) {
		port->hello_interval_us = HELLO_FIRST_US;
		port->hello_due_us =
			core->now_us +
			(news->channel != 0 ? core_jitter(core, HELLO_FIRST_US, 0, 1) : 0);
		due_by(&core->neighbors_due_us, port->hello_due_us);
	}
	port->up = news->up;
	port->mac = news->mac;
	port->channel = news->channel;
	if (port->rate_bps == 0 && port->channel != 0)
		port->rate_bps = (double)news->rate_bps;
}

struct neighbor *neighbor_find(const struct core *core, struct hop hop)
{
	struct neighbor_key key = neighbor_key_of(hop);
	struct neighbor *neighbor, *best = NULL;

	if (hop.tx_port != PORT_ANY)
		return table_find(&core->neighbors, &key);
	TABLE_FOREACH(neighbor, &core->neighbors)
		if (neighbor->hop.node == hop.node &&
		    (best == NULL || neighbor->link.record.state < best->link.record.state))
			best = neighbor;
	return best;
}

/* Makes room by forgetting the neighbour that has been gone longest. */
static void forget_one(struct core *core)
{
	struct neighbor *neighbor, *oldest = NULL;

	TABLE_FOREACH(neighbor, &core->neighbors)
		if (neighbor->link.record.state == LINK_DOWN &&
		    (oldest == NULL || neighbor->heard_us < oldest->heard_us))
			oldest = neighbor;
	if (oldest != NULL)
		neighbor_remove(core, oldest);
}

struct neighbor *neighbor_add(struct core *core, struct hop hop, struct mac mac)
{
	struct neighbor_key key = neighbor_key_of(hop);
	struct core_port *port = port_find(core, hop.tx_port);
	struct neighbor *neighbor;

	if (core->neighbors.count == core->neighbors.limit)
		forget_one(core);
	neighbor = port != NULL ? table_get(&core->neighbors, &key) : NULL;
	if (neighbor == NULL) {
		core->refused[REFUSED_peer_table_full]++;
		return NULL;
	}
	neighbor->hop = hop;
	neighbor->mac = mac;
	neighbor->heard_us = core->now_us;
	neighbor->hello_us = neighbor->challenged_place_us = LONG_AGO;
	neighbor->users = TABLE_OF(struct user, key, USERS_MAX);
	neighbor->link.record = (struct hop_record){
		.rate_bps = port->rate_bps > 0 ? port->rate_bps : ASSUMED_RATE_BPS,
		.mtu = ASSUMED_MTU,
		.channel = port->channel,
	};
	if (port->neighbor_count++ == 0 && port->channel != 0)
		announce_again(core, port);
	core->view_us = LONG_AGO;
	return neighbor;
}

void neighbor_install(struct core *core, const struct neighbor *neighbor, bool present)
{
	struct msg msg;

	msg.neighbor = (struct msg_neighbor){neighbor->hop, neighbor->mac, present, false};
	core_emit(core, msg_seal(&msg, MSG_NEIGHBOR));
}

void neighbor_remove(struct core *core, struct neighbor *neighbor)
{
	core_tell(core, (struct core_event){"neighbor", neighbor->hop.node, neighbor->key.port},
		  "forgot neighbour %u", neighbor->hop.node);
	neighbor_install(core, neighbor, false);
	users_clear(core, neighbor);
	table_remove(&core->neighbors, neighbor);
}

/* Neighbours price their links by what our hellos say, so a change is told soon. */
static void hello_if_news(struct core *core, struct core_port *port)
{
	bool active = core->now_us < core->active_until_us;
	bool leaf = core->neighbors.count == 1;

	if (active == !!(port->said.flags & HELLO_ACTIVE) &&
	    (leaf || !(port->said.flags & HELLO_LEAF)) &&
	    fabsf(view_own_airtime(core, port) - port->said.airtime) < NEWS_AIRTIME)
		return;
	due_by(&port->hello_due_us,
	       MAX(port->said_us + MAX(NEWS_GAP_US, port_airtime_us(port, HELLO_BYTES, NEWS_SHARE)),
		   core->now_us +
			   core_jitter(core, port_airtime_us(port, HELLO_BYTES, 0.1), 0, 1)));
	due_by(&core->neighbors_due_us, port->hello_due_us);
}

static void spread_news(struct core *core)
{
	struct core_port *port;

	TABLE_FOREACH(port, &core->ports)
		hello_if_news(core, port);
}

void link_input(struct core *core, const struct msg_link *link)
{
	struct neighbor *neighbor =
		link->hop.tx_port != PORT_ANY ? neighbor_find(core, link->hop) : NULL;
	struct core_port *port = port_find(core, link->hop.tx_port);
	bool first, changed, was_active = core->now_us < core->active_until_us;

	if (neighbor == NULL || port == NULL)
		return;
	first = neighbor->link.hop.node == 0;
	changed = link->record.state != neighbor->link.record.state;
	neighbor->link = *link;
	neighbor->link.record.rate_bps = MAX(link->record.rate_bps, 1);
	neighbor->queue_packets +=
		QUEUE_SMOOTHING * ((float)link->record.queue_packets - neighbor->queue_packets);
	port->airtime = link->record.utilisation;
	if (port->rate_bps == 0 || link->record.rate_bps < port->rate_bps)
		port->rate_bps = neighbor->link.record.rate_bps;
	if (link->tx_bps + link->rx_bps > ACTIVE_BPS)
		core->active_until_us =
			core->now_us + MAX(ACTIVITY_FLOOR_US, core->activity_hold_us);
	if (!core->synced)
		return;

	if (changed)
		core_tell(core, (struct core_event){"link", link->hop.node, port->number},
			  "the link to node %u is %s", link->hop.node,
			  link_state_name(link->record.state));
	users_link_changed(core, neighbor, changed);
	if ((first || changed) && link->record.state == LINK_UP)
		users_tell_new_link(core, port);
	if (first || was_active != (core->now_us < core->active_until_us))
		spread_news(core);
	else if (port->channel != 0)
		hello_if_news(core, port);
}

static int64_t hello_interval_us(const struct core_port *port)
{
	return CLAMP(port_airtime_us(port, HELLO_BYTES, HELLO_SHARE), port->hello_interval_us,
		     4 * port->hello_interval_us);
}

void hello_build(struct core *core, struct core_port *port, struct message *message)
{
	message_begin(message, MESSAGE_HELLO);
	message->hello = (struct hello){
		.capabilities = CAPABILITIES,
		.digest = announcements_digest(core),
		.interval_ms = MAX(hello_interval_us(port), HELLO_US) / MSEC,
		.flags = (core->now_us < core->active_until_us ? HELLO_ACTIVE : 0) |
			 (core->neighbors.count == 1 ? HELLO_LEAF : 0),
		.airtime = view_own_airtime(core, port),
		.tx_bps = (float)view_node(core)->tx_bps,
	};
	port->said.flags |= message->hello.flags & HELLO_LEAF;
}

static void hello_send(struct core *core, struct core_port *port)
{
	struct message message;
	struct outgoing frame;

	hello_build(core, port, &message);
	frame_begin(&frame, port, MAC_BROADCAST);
	frame_add(core, &frame, &message);
	frame_send(core, &frame);
	port->said = message.hello;
	port->said_us = core->now_us;
	port->hello_due_us = core->now_us + core_jitter(core, hello_interval_us(port), 0.75, 1.0);
	port->hello_interval_us = CLAMP(2 * port->hello_interval_us, HELLO_FIRST_US, HELLO_US);
}

/* An instance that spoke after another was verified is no predecessor of it, but a twin. */
static void look_for_twin(struct core *core, const struct neighbor *speaker)
{
	bool twin = core->now_us - speaker->challenged_place_us < 2 * HELLO_US;
	const struct neighbor *other;

	TABLE_FOREACH(other, &core->neighbors)
		twin |= other->hop.node == speaker->hop.node && other->verified &&
			other->instance != speaker->instance &&
			other->heard_us > speaker->verified_us + HELLO_US;
	if (twin)
		conflict_note(core, CONFLICT_DUPLICATE_ID, speaker->hop.node, 0);
}

void hello_input(struct core *core, struct neighbor *from, const struct hello *hello)
{
	unsigned int mismatches = from->digest_mismatches;

	from->hello = *hello;
	from->hello_us = core->now_us;
	look_for_twin(core, from);
	if (hello->digest == announcements_digest(core)) {
		from->digest_mismatches = 0;
		prefixes_in_step(core);
		return;
	}
	/* At the first few mismatches, and then seldom, in case the two can never agree. */
	from->digest_mismatches++;
	if (mismatches < 8 || mismatches % 16 == 0)
		summary_send(core, from);
}

static void count_neighbors(struct core *core)
{
	struct neighbor *neighbor;
	struct core_port *port;

	TABLE_FOREACH(port, &core->ports)
		port->neighbor_count = 0;
	TABLE_FOREACH_REVERSE(neighbor, &core->neighbors) {
		const struct hop_record *record = &neighbor->link.record;

		port = port_find(core, neighbor->key.port);
		if (record->state != LINK_DOWN) {
			if (port->neighbor_count++ == 0 || record->rate_bps < port->rate_bps)
				port->rate_bps = record->rate_bps;
		} else if (core->now_us - neighbor->heard_us > FORGET_AFTER_US) {
			neighbor_remove(core, neighbor);
		}
	}
}

int64_t neighbors_run(struct core *core)
{
	int64_t due_us = handshake_run(core);
	struct core_port *port;

	if (core->now_us - core->counted_us >= SEC) {
		core->counted_us = core->now_us;
		count_neighbors(core);
		conflicts_expire(core);
	}
	TABLE_FOREACH(port, &core->ports) {
		if (!port->up)
			continue;
		if (port->hello_due_us <= core->now_us)
			hello_send(core, port);
		due_by(&due_us, port->hello_due_us);
	}
	return MIN(due_us, core->now_us + HELLO_US);
}

#include "controlplane/core/neighbor/neighbors.h"

#include "controlplane/core/neighbor/rate_advice.h"

#include <stdlib.h>

/* The rest of what a neighbour accepts is for frames that are shared, and for floods. */
static const struct rate_limit unshared_limit = {.per_second = CONTROL_FRAMES_A_SECOND / 8.0,
						 .burst = 256};

struct neighbors {
	struct core_env *env;
	struct ports *ports;
	struct neighbor_hooks hooks;

	struct table table;
	int64_t active_until_us, activity_hold_us;
	int64_t gathered_due_us;
};

struct neighbors *neighbors_create(struct core_env *env, struct ports *ports,
				   struct neighbor_hooks hooks)
{
	return NEW(struct neighbors, .env = env, .ports = ports, .hooks = hooks,
		   .table = TABLE_OF(struct neighbor, key, NEIGHBORS_MAX),
		   .active_until_us = LONG_AGO, .gathered_due_us = NEVER);
}

void neighbors_destroy(struct neighbors *self)
{
	struct neighbor *neighbor;

	TABLE_FOREACH(neighbor, &self->table)
		free(neighbor->gathered);
	table_clear(&self->table);
	free(self);
}

const struct table *neighbors_table(const struct neighbors *self)
{
	return &self->table;
}

static struct neighbor_key neighbor_key_of(struct hop hop)
{
	return (struct neighbor_key){hop.tx_port, hop.rx_port, hop.node};
}

static unsigned int rank(const struct neighbor *link)
{
	return link_rank(link->link.record.state, link->backup);
}

struct neighbor *neighbor_find(const struct neighbors *self, struct hop hop)
{
	struct neighbor_key key = neighbor_key_of(hop);
	struct neighbor *neighbor, *best = NULL;

	if (hop.tx_port != PORT_ANY)
		return table_find(&self->table, &key);
	TABLE_FOREACH(neighbor, &self->table)
		if (neighbor->hop.node == hop.node && (best == NULL || rank(neighbor) < rank(best)))
			best = neighbor;
	return best;
}

/* Makes room by forgetting the neighbour that has been gone longest. */
static void evict_oldest(struct neighbors *self)
{
	struct neighbor *neighbor, *oldest = NULL;

	TABLE_FOREACH(neighbor, &self->table)
		if (neighbor->link.record.state == LINK_DOWN &&
		    (oldest == NULL || neighbor->heard_us < oldest->heard_us))
			oldest = neighbor;
	if (oldest != NULL)
		neighbor_remove(self, oldest);
}

struct neighbor *neighbor_add(struct neighbors *self, struct hop hop, struct mac mac)
{
	struct neighbor_key key = neighbor_key_of(hop);
	struct core_port *port = port_find(self->ports, hop.tx_port);
	struct neighbor *neighbor;

	if (self->table.count == self->table.limit)
		evict_oldest(self);
	neighbor = port != NULL ? table_get(&self->table, &key) : NULL;
	if (neighbor == NULL) {
		self->env->counters.refused[REFUSED_peer_table_full]++;
		return NULL;
	}
	neighbor->hop = hop;
	neighbor->port = port;
	neighbor->mac = mac;
	neighbor->heard_us = self->env->now_us;
	neighbor->hello_us = neighbor->duplicate_seen_us = LONG_AGO;
	neighbor->backup = port->backup;
	neighbor->data_us = neighbor->answered_us = neighbor->carrying_us = LONG_AGO;
	neighbor->link.record = (struct hop_record){
		/* Until the data plane reports, a new link is taken to be Fast Ethernet. */
		.rate_bps = port->rate_bps > 0 ? port->rate_bps : 1e8,
		.mtu = 1500,
		.channel = port->channel,
	};
	port->neighbor_count++;
	self->hooks.added(self->env->hook_context, neighbor);
	return neighbor;
}

void neighbor_adopt(struct neighbors *self, const struct msg_neighbor *installed)
{
	struct neighbor *neighbor = neighbor_add(self, installed->hop, installed->mac);

	if (neighbor == NULL)
		return;
	neighbor->is_static = installed->is_static;
	neighbor->backup = installed->backup;
}

void neighbor_install(struct neighbors *self, const struct neighbor *neighbor, bool present)
{
	struct msg msg;

	msg.neighbor = (struct msg_neighbor){neighbor->hop, neighbor->mac, present, false,
					     neighbor->backup};
	env_emit(self->env, msg_finish(&msg, MSG_NEIGHBOR));
}

void neighbor_remove(struct neighbors *self, struct neighbor *neighbor)
{
	env_notify(self->env,
		   (struct core_event){PART_neighbor, LEVEL_INFO, "neighbor", neighbor->hop.node,
				       neighbor->key.port},
		   "forgot neighbour %u", neighbor->hop.node);
	neighbor_install(self, neighbor, false);
	self->hooks.removing(self->env->hook_context, neighbor);
	free(neighbor->gathered);
	table_remove(&self->table, neighbor);
}

static void send_gathered(struct neighbors *self, struct neighbor *to)
{
	frame_send(self->env, to->gathered);
	free(to->gathered);
	to->gathered = NULL;
}

int64_t neighbors_send_gathered(struct neighbors *self)
{
	struct neighbor *neighbor;

	if (self->env->now_us < self->gathered_due_us)
		return self->gathered_due_us;
	TABLE_FOREACH(neighbor, &self->table)
		if (neighbor->gathered != NULL)
			send_gathered(self, neighbor);
	return self->gathered_due_us = NEVER;
}

void neighbor_send(struct neighbors *self, const struct neighbor *to, const struct message *message)
{
	struct neighbor *neighbor = table_find(&self->table, &to->key);
	const bool is_first = neighbor->gathered == NULL;

	if (is_first) {
		neighbor->gathered = xrealloc(NULL, sizeof(*neighbor->gathered));
		frame_begin(neighbor->gathered, to->port, to->mac);
	}
	frame_add(self->env, neighbor->gathered, message);
	if (is_first && budget_take(&neighbor->frames, self->env->now_us, 1, unshared_limit))
		send_gathered(self, neighbor);
	else
		due_by(&self->gathered_due_us, self->env->now_us + GATHER_US);
}

bool neighbors_node_is_active(const struct neighbors *self)
{
	return self->env->now_us < self->active_until_us;
}

void neighbors_set_activity_hold(struct neighbors *self, int64_t hold_us)
{
	self->activity_hold_us = hold_us;
}

static void advise_on_rate(struct neighbors *self, const struct msg_link *link)
{
	char text[RATE_ADVICE_SIZE];

	if (rate_advice(&link->findings, text) != NULL)
		env_notify(self->env,
			   (struct core_event){PART_link, LEVEL_WARNING, "rate", link->hop.node,
					       link->hop.tx_port},
			   "towards node %u, %s", link->hop.node, text);
}

static void tell_of_fitness(struct neighbors *self, const struct msg_link *link,
			    enum link_trouble before)
{
	const char *text = link_unfit_text(link->record.trouble);

	if (text != NULL || link_unfit_text(before) != NULL)
		env_notify(self->env,
			   (struct core_event){PART_link, text != NULL ? LEVEL_WARNING : LEVEL_INFO,
					       "link", link->hop.node, link->hop.tx_port},
			   "the link to node %u %s", link->hop.node,
			   text != NULL ? text : "counts as fit again");
}

struct link_change neighbors_update_link(struct neighbors *self, const struct msg_link *link)
{
	struct neighbor *neighbor =
		link->hop.tx_port != PORT_ANY ? neighbor_find(self, link->hop) : NULL;
	struct link_change change = {neighbor};
	bool was_active = neighbors_node_is_active(self);
	struct core_port *port;

	if (neighbor == NULL)
		return change;
	port = neighbor->port;
	change.first_report = neighbor->link.hop.node == 0;
	change.state_changed = link->record.state != neighbor->link.record.state;
	change.trouble_changed = link->record.trouble != neighbor->link.record.trouble;
	if (link->findings.verdict != neighbor->link.findings.verdict)
		advise_on_rate(self, link);
	if (change.trouble_changed)
		tell_of_fitness(self, link, neighbor->link.record.trouble);
	if (link->carries_data)
		neighbor->data_us = self->env->now_us;
	neighbor->link = *link;
	neighbor->link.record.rate_bps = MAX(link->record.rate_bps, 1);
	/* A backup gets no padding, so its rate is known only while it is used. */
	link_health_judge(&neighbor->health, &neighbor->link,
			  port->neighbor_count > 1 || port_shares_channel(port) || neighbor->backup,
			  self->env->now_us);
	neighbor->queue_packets +=
		0.3F * ((float)link->record.queue_packets - neighbor->queue_packets);
	port->airtime = link->record.utilisation;
	if (port->rate_bps == 0 || link->record.rate_bps < port->rate_bps)
		port->rate_bps = neighbor->link.record.rate_bps;
	/* A node is active while it carries more than a trickle, and for a while after. */
	if (link->tx_bps + link->rx_bps > 500)
		self->active_until_us = self->env->now_us + MAX(SEC, self->activity_hold_us);
	change.activity_changed = was_active != neighbors_node_is_active(self);
	if (change.state_changed && self->env->synced)
		env_notify(self->env,
			   (struct core_event){PART_link, LEVEL_INFO, "link", link->hop.node,
					       port->number},
			   "the link to node %u is %s", link->hop.node,
			   link_state_name(link->record.state));
	return change;
}

const struct neighbor *neighbors_add_signal(struct neighbors *self, struct hop hop, double dbm)
{
	struct neighbor *neighbor = neighbor_find(self, hop);
	struct signal_sample *samples;

	if (neighbor == NULL)
		return NULL;
	samples = neighbor->signals;
	if (neighbor->signal_count > 0 &&
	    self->env->now_us - samples[neighbor->signal_count - 1].time_us < SIGNAL_SAMPLE_GAP_US)
		return NULL;
	if (neighbor->signal_count == SIGNAL_SAMPLES)
		memmove(samples, samples + 1, --neighbor->signal_count * sizeof(*samples));
	samples[neighbor->signal_count++] = (struct signal_sample){self->env->now_us, dbm};
	return neighbor;
}

void neighbors_sweep(struct neighbors *self)
{
	struct neighbor *neighbor;
	struct core_port *port;

	TABLE_FOREACH(port, ports_table(self->ports))
		port->neighbor_count = 0;
	TABLE_FOREACH_REVERSE(neighbor, &self->table) {
		const struct hop_record *record = &neighbor->link.record;

		port = neighbor->port;
		if (record->state != LINK_DOWN) {
			if (port->neighbor_count++ == 0 || record->rate_bps < port->rate_bps)
				port->rate_bps = record->rate_bps;
		} else if (self->env->now_us - neighbor->heard_us > NEIGHBOR_KEPT_US) {
			neighbor_remove(self, neighbor);
		}
	}
}

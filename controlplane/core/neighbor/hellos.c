#include "controlplane/core/neighbor/hellos.h"

#include "controlplane/core/identity/trust.h"
#include "controlplane/core/neighbor/backup.h"

#include <math.h>

#define TRIGGER_AIRTIME_CHANGE 0.02
#define HELLO_SLOWEST 4 /* times the usual interval */
#define HELLO_BYTES (FRAME_OVERHEAD + 20)

struct hellos {
	struct core_env *env;
	struct timer *timer;
	struct ports *ports;
	struct neighbors *neighbors;
	struct node_stats *stats;
	struct conflicts *conflicts;

	uint32_t digest;
};

struct hellos *hellos_create(struct core_env *env, struct timer *timer, struct ports *ports,
			     struct neighbors *neighbors, struct node_stats *stats,
			     struct conflicts *conflicts)
{
	return NEW(struct hellos, .env = env, .timer = timer, .ports = ports,
		   .neighbors = neighbors, .stats = stats, .conflicts = conflicts);
}

void hellos_set_digest(struct hellos *self, uint32_t digest)
{
	self->digest = digest;
}

void hellos_start(struct hellos *self, struct core_port *port)
{
	port->hello_interval_us = HELLO_FIRST_US;
	port->broadcast_interval_us = HELLO_FIRST_US / 2;
	port->broadcast_due_us = self->env->now_us;
	port->hello_due_us = self->env->now_us + channel_jitter_us(self->env, port, HELLO_FIRST_US);
	timer_arm(self->timer, port->hello_due_us);
}

/* Neighbours' link costs depend on our hellos, so a change triggers an early one. */
static bool has_news(const struct hellos *self, const struct core_port *port)
{
	bool active = neighbors_node_is_active(self->neighbors);
	bool leaf = neighbors_table(self->neighbors)->count == 1;

	return active != !!(port->advertised.flags & HELLO_ACTIVE) ||
	       (!leaf && (port->advertised.flags & HELLO_LEAF)) ||
	       fabsf(ports_own_airtime(self->ports, port) - port->advertised.airtime) >=
		       TRIGGER_AIRTIME_CHANGE;
}

static void trigger_hello(struct hellos *self, struct core_port *port)
{
	if (!has_news(self, port))
		return;
	due_by(&port->hello_due_us,
	       MAX(port->advertised_us + MAX(2 * HELLO_FIRST_US,
					     port_airtime_us(port, HELLO_BYTES, HELLO_NEWS_SHARE)),
		   self->env->now_us +
			   env_jitter(self->env, port_airtime_us(port, HELLO_BYTES, 0.1), 0, 1)));
	timer_arm(self->timer, port->hello_due_us);
}

void hellos_link_changed(struct hellos *self, const struct link_change *change)
{
	struct core_port *port;

	if (change->first_report || change->activity_changed) {
		TABLE_FOREACH(port, ports_table(self->ports))
			trigger_hello(self, port);
	} else if (port_shares_channel(change->neighbor->port)) {
		trigger_hello(self, change->neighbor->port);
	}
}

static int64_t hello_interval_us(const struct core_port *port)
{
	return CLAMP(port_airtime_us(port, HELLO_BYTES, HELLO_SHARE), port->hello_interval_us,
		     HELLO_SLOWEST * port->hello_interval_us);
}

void hello_build(struct hellos *self, struct core_port *port, struct message *message)
{
	message_begin(message, MESSAGE_HELLO);
	message->hello = (struct hello){
		.capabilities = env_capabilities(self->env),
		.digest = self->digest,
		.interval_ms = MAX(hello_interval_us(port), HELLO_US) / MSEC,
		.flags = (neighbors_node_is_active(self->neighbors) ? HELLO_ACTIVE : 0) |
			 (neighbors_table(self->neighbors)->count == 1 ? HELLO_LEAF : 0) |
			 (port->backup ? HELLO_BACKUP : 0),
		.airtime = ports_own_airtime(self->ports, port),
		.tx_bps = (float)node_stats_view(self->stats)->tx_bps,
	};
	if (self->env->settings.trust != NULL)
		message_set_extension_number(message, self->env->settings.trust->digest);
	port->advertised.flags |= message->hello.flags & HELLO_LEAF;
}

/* A quiet port still broadcasts seldom, for strangers and links that stand by, and at once when
 * this node stops being a leaf. */
static bool broadcast_is_due(struct hellos *self, struct core_port *port, const struct hello *hello)
{
	if (self->env->now_us < port->broadcast_due_us &&
	    !(port->advertised.flags & ~hello->flags & HELLO_LEAF))
		return false;
	port->broadcast_due_us = self->env->now_us + port->broadcast_interval_us;
	port->broadcast_interval_us = MIN(2 * port->broadcast_interval_us, HELLO_STANDBY_US);
	return true;
}

static void hello_send(struct hellos *self, struct core_port *port)
{
	struct message message;

	hello_build(self, port, &message);
	if (broadcast_is_due(self, port, &message.hello))
		frame_broadcast(self->env, port, &message);
	else
		backup_broadcast(self->env, self->neighbors, port, &message);
	port->advertised = message.hello;
	port->advertised_us = self->env->now_us;
	port->hello_due_us =
		self->env->now_us + env_jitter(self->env, hello_interval_us(port), 0.75, 1.0);
	port->hello_interval_us = CLAMP(2 * port->hello_interval_us, HELLO_FIRST_US, HELLO_US);
}

/* On a channel that has slowed them, any broadcast does for a hello while the last is fresh. */
static void put_off_hello(const struct hellos *self, struct core_port *port)
{
	const int64_t interval_us = hello_interval_us(port);

	if (port_shares_channel(port) && interval_us > HELLO_US && !has_news(self, port))
		port->hello_due_us = MIN(
			MAX(port->hello_due_us, port->broadcast_us + interval_us * 3 / 4),
			port->advertised_us + MIN(interval_us * 7 / 4, HELLO_SLOWEST * HELLO_US));
}

/* Two instances of one id are both running if one is heard well after the other was verified. */
static void detect_duplicate_id(struct hellos *self, const struct neighbor *speaker)
{
	bool duplicate = self->env->now_us - speaker->duplicate_seen_us < 2 * HELLO_US;
	const struct neighbor *other;

	TABLE_FOREACH(other, neighbors_table(self->neighbors))
		duplicate |= other->hop.node == speaker->hop.node && other->verified &&
			     other->instance != speaker->instance &&
			     other->heard_us > speaker->verified_us + HELLO_US;
	if (duplicate)
		conflict_note(self->conflicts, CONFLICT_DUPLICATE_ID, speaker->hop.node, 0);
}

enum digest_match hello_input(struct hellos *self, struct neighbor *from, const struct hello *hello)
{
	unsigned int mismatches = from->digest_mismatches;

	from->hello = *hello;
	from->hello_us = self->env->now_us;
	backup_hello_input(self->neighbors, from);
	detect_duplicate_id(self, from);
	if (hello->digest == self->digest) {
		from->digest_mismatches = 0;
		return DIGEST_SAME;
	}
	if (backup_stands_by(self->env, from)) {
		from->digest_mismatches = 1;
		return DIGEST_DIFFERS;
	}
	/* At the first few mismatches, and then seldom, in case the two can never agree. */
	from->digest_mismatches++;
	return mismatches < 8 || mismatches % 16 == 0 ? DIGEST_NEEDS_SUMMARY : DIGEST_DIFFERS;
}

int64_t hellos_run(struct hellos *self)
{
	int64_t due_us = self->env->now_us + HELLO_US;
	struct core_port *port;

	TABLE_FOREACH(port, ports_table(self->ports)) {
		if (!port->up)
			continue;
		if (port->hello_due_us <= self->env->now_us)
			put_off_hello(self, port);
		if (port->hello_due_us <= self->env->now_us)
			hello_send(self, port);
		due_by(&due_us, port->hello_due_us);
	}
	return due_us;
}

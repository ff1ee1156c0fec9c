#include "controlplane/core/neighbor/gossip.h"

#include <stdlib.h>

#define TYPICAL_FRAME_BYTES (FRAME_OVERHEAD + SIGNATURE_BYTES + 4 * SUMMARY_BUCKETS)

/* A node whose credentials are still to be flooded. */
struct news {
	uint16_t node;
	unsigned int copies;
};

struct gossip {
	struct core_env *env;
	struct timer *timer;
	struct ports *ports;
	struct neighbors *neighbors;
	struct trust *trust;

	struct table news;
	int64_t flood_due_us;
	int64_t summary_after_us[PORT_NUMBER_MAX + 1];
};

struct gossip *gossip_create(struct core_env *env, struct timer *timer, struct ports *ports,
			     struct neighbors *neighbors)
{
	return NEW(struct gossip, .env = env, .timer = timer, .ports = ports,
		   .neighbors = neighbors, .trust = env->settings.trust,
		   .news = TABLE_OF(struct news, node, TRUSTED_NODES_MAX), .flood_due_us = NEVER);
}

void gossip_destroy(struct gossip *self)
{
	table_clear(&self->news);
	free(self);
}

static void add_known(struct gossip *self, struct outgoing *frame, const struct known_node *known)
{
	if (known->serial != UNPROVEN)
		frame_add_credential(self->env, frame, &known->certificate);
	if (known->revoked != 0)
		frame_add_credential(self->env, frame, &known->revocation);
}

static void flood_news(struct gossip *self)
{
	struct core_port *port;
	struct outgoing frame;
	struct news *news;

	TABLE_FOREACH(port, ports_table(self->ports)) {
		if (port->neighbor_count == 0)
			continue;
		frame_begin(&frame, port, MAC_BROADCAST);
		TABLE_FOREACH(news, &self->news)
			add_known(self, &frame, trust_find(self->trust, news->node));
		frame_send(self->env, &frame);
	}
	TABLE_FOREACH_REVERSE(news, &self->news)
		if (--news->copies == 0)
			table_remove(&self->news, news);
}

static void tell(struct gossip *self, const struct credential *credential)
{
	struct core_event event = {PART_neighbor, LEVEL_DEBUG, NULL, credential->node};
	bool ends_ours = credential->node == self->env->id &&
			 !trust_accepts(self->trust, credential->node, self->trust->own_serial);

	if (credential->kind == CREDENTIAL_REVOCATION) {
		event.level = LEVEL_WARNING;
		event.kind = "revoked";
		env_notify(self->env, event, "node %u's identities up to serial %u are revoked",
			   credential->node, credential->serial);
	} else {
		env_notify(self->env, event, "node %u has the identity with serial %u",
			   credential->node, credential->serial);
	}
	event.level = LEVEL_ERROR;
	event.kind = NULL;
	if (ends_ours)
		env_notify(self->env, event, "this node's identity has ended: issue it a new one");
}

enum learnt gossip_input(struct gossip *self, const struct core_port *from,
			 const struct signed_credential *in, struct credential *parsed)
{
	enum learnt learnt = trust_learn(self->trust, self->env->now_us, in, parsed);
	struct news *news;

	self->env->counters.refused[REFUSED_credential_invalid] += learnt == LEARNT_INVALID;
	self->env->counters.refused[REFUSED_credential_table_full] += learnt == LEARNT_NO_ROOM;
	if (learnt != LEARNT_NEW)
		return learnt;
	tell(self, parsed);
	news = table_get(&self->news, &parsed->node);
	news->copies =
		MAX(news->copies, parsed->kind == CREDENTIAL_REVOCATION ? REVOCATION_COPIES : 1);
	due_by(&self->flood_due_us,
	       self->env->now_us +
		       channel_jitter_us(self->env, from,
					 channel_pause_us(from, TYPICAL_FRAME_BYTES, FLOOD_SHARE)));
	timer_arm(self->timer, self->flood_due_us);
	return learnt;
}

void gossip_hello_input(struct gossip *self, const struct neighbor *from,
			const struct message *hello)
{
	int64_t *after_us = &self->summary_after_us[from->port->number];
	struct message message;

	if (from->serial == UNPROVEN || message_extension_number(hello) == self->trust->digest)
		return;
	if (self->env->now_us < *after_us)
		return;
	*after_us = self->env->now_us +
		    channel_pause_us(from->port, TYPICAL_FRAME_BYTES, SUMMARY_SHARE);
	message_begin(&message, MESSAGE_CREDENTIAL_SUMMARY);
	memcpy(message.summary, self->trust->summary, sizeof(message.summary));
	neighbor_send(self->neighbors, from, &message);
}

void gossip_summary_input(struct gossip *self, const struct neighbor *from, const uint32_t *summary)
{
	const struct known_node *known;
	struct outgoing frame;

	if (from->serial == UNPROVEN || self->trust == NULL)
		return;
	frame_begin(&frame, from->port, from->mac);
	TABLE_FOREACH(known, &self->trust->nodes) {
		unsigned int bucket = trust_bucket(known->node);

		if (summary[bucket] != self->trust->summary[bucket])
			add_known(self, &frame, known);
	}
	frame_send(self->env, &frame);
}

int64_t gossip_run(struct gossip *self)
{
	if (self->env->now_us < self->flood_due_us)
		return self->flood_due_us;
	flood_news(self);
	self->flood_due_us =
		self->news.count > 0
			? self->env->now_us + env_jitter(self->env, REVOCATION_REPEAT_US, 0.5, 1.5)
			: NEVER;
	return self->flood_due_us;
}

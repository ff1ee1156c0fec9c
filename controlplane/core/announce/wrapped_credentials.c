#include "controlplane/core/announce/wrapped_credentials.h"

#include "controlplane/core/neighbor/backup.h"

#define TYPICAL_WRAPPER_BYTES 180

struct wrapped_credentials {
	struct core_env *env;
	struct timer *timer;
	struct ports *ports;
	struct neighbors *neighbors;

	uint64_t occasion;
	unsigned int rounds_left;
	int64_t due_us, not_before_us;
};

struct wrapped_credentials *wrapped_credentials_create(struct core_env *env, struct timer *timer,
						       struct ports *ports,
						       struct neighbors *neighbors)
{
	return NEW(struct wrapped_credentials, env, timer, ports, neighbors, .due_us = NEVER);
}

static bool needs_wrapping(const struct wrapped_credentials *self, const struct core_port *port)
{
	const struct neighbor *neighbor;

	TABLE_FOREACH(neighbor, neighbors_table(self->neighbors))
		if (neighbor->port == port && neighbor->verified && neighbor->serial == UNPROVEN)
			return true;
	return false;
}

static void add_wrapped(struct wrapped_credentials *self, struct outgoing *frame, uint16_t node,
			const struct signed_credential *credential, uint64_t occasion)
{
	struct message message;
	uint64_t name_be;

	memcpy(&name_be, credential->bytes + credential->size - SIGNATURE_BYTES, sizeof(name_be));
	message_begin(&message, MESSAGE_ANNOUNCEMENT);
	credential_wrap(&message.announcement, credential);
	message.announcement.lifetime_s = FLOOD_TRANSIT_S;
	message.announcement.key = (struct announcement_key){be64toh(name_be) ^ occasion, node};
	frame_add(self->env, frame, &message);
}

void wrapped_credentials_send(struct wrapped_credentials *self, uint16_t node,
			      const struct signed_credential *credential)
{
	struct core_port *port;
	struct outgoing frame;

	TABLE_FOREACH(port, ports_table(self->ports)) {
		if (!needs_wrapping(self, port))
			continue;
		frame_begin(&frame, port, MAC_BROADCAST);
		add_wrapped(self, &frame, node, credential, 0);
		frame_send(self->env, &frame);
	}
}

void wrapped_credentials_send_all(struct wrapped_credentials *self, uint64_t occasion)
{
	if (self->env->settings.trust == NULL)
		return;
	self->occasion = occasion;
	self->rounds_left = WRAPPED_ROUNDS;
	due_by(&self->due_us, MAX(self->env->now_us + WRAPPED_GATHER_US, self->not_before_us));
	timer_arm(self->timer, self->due_us);
}

/* Returns the pause that the port needs after them. */
static int64_t send_round(struct wrapped_credentials *self, struct core_port *port, struct mac to)
{
	const struct table *nodes = &self->env->settings.trust->nodes;
	const struct known_node *known;
	struct outgoing frame;

	frame_begin(&frame, port, to);
	TABLE_FOREACH(known, nodes) {
		if (known->serial != UNPROVEN)
			add_wrapped(self, &frame, known->node, &known->certificate, self->occasion);
		if (known->revoked != 0)
			add_wrapped(self, &frame, known->node, &known->revocation, self->occasion);
	}
	frame_send(self->env, &frame);

	return nodes->count *
	       MAX(WRAPPED_GAP_US, channel_pause_us(port, TYPICAL_WRAPPER_BYTES, SUMMARY_SHARE));
}

/* A backup link that stands by gets only each new credential. Returns the pause that is needed. */
static int64_t send_rounds(struct wrapped_credentials *self, struct core_port *port)
{
	const struct neighbor *link;
	int64_t gap_us = 0;

	if (!backup_port_is_quiet(self->env, self->neighbors, port))
		return needs_wrapping(self, port) ? send_round(self, port, MAC_BROADCAST) : 0;
	TABLE_FOREACH(link, neighbors_table(self->neighbors))
		if (link->port == port && link->verified && link->serial == UNPROVEN &&
		    !backup_stands_by(self->env, link))
			gap_us = send_round(self, port, link->mac);
	return gap_us;
}

int64_t wrapped_credentials_run(struct wrapped_credentials *self)
{
	struct core_port *port;
	int64_t gap_us = 0;

	if (self->env->now_us < self->due_us)
		return self->due_us;
	TABLE_FOREACH(port, ports_table(self->ports)) {
		int64_t port_gap_us = send_rounds(self, port);

		gap_us = MAX(gap_us, port_gap_us);
	}
	self->rounds_left -= self->rounds_left > 0;
	self->occasion = self->rounds_left > 0 ? self->occasion + 1 : 0;
	self->not_before_us = self->env->now_us + gap_us;
	self->due_us =
		self->not_before_us +
		env_jitter(self->env, self->rounds_left > 0 ? WRAPPED_ROUND_US : WRAPPED_REPEAT_US,
			   0.75, 1);
	return self->due_us;
}

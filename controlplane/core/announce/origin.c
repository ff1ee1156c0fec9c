#include "controlplane/core/announce/origin.h"

#include <stdlib.h>

#define REFRESH_US (300 * SEC)
#define LIFETIME_S 1000

/* Of a shared channel, for refreshing all announcements. Both times stretch to fit, up to a limit.
 */
#define REFRESH_SHARE 0.001
#define STRETCH_MAX 30

/* While twins run, each must soon learn that the other has gone. */
#define TWIN_REFRESH_US (3 * SEC)
#define TWIN_LIFETIME_S 10

struct origin {
	struct core_env *env;
	struct timer *timer;
	struct ports *ports;
	struct announcements *announcements;
	struct rival *rival;

	struct prefix *prefixes;
	unsigned int count, parts;
	uint32_t sequence;
	int64_t refresh_due_us;
};

struct origin *origin_create(struct core_env *env, struct timer *timer, struct ports *ports,
			     struct announcements *announcements, struct rival *rival)
{
	struct origin *self = xcalloc(1, sizeof(*self));

	*self = (struct origin){
		.env = env,
		.timer = timer,
		.ports = ports,
		.announcements = announcements,
		.rival = rival,
		.refresh_due_us = NEVER,
	};
	return self;
}

void origin_destroy(struct origin *self)
{
	free(self->prefixes);
	free(self);
}

void origin_set_prefixes(struct origin *self, const struct prefix *prefixes, unsigned int count)
{
	self->count = MIN(count, ANNOUNCE_MAX);
	self->prefixes = xrealloc(self->prefixes, self->count * sizeof(*prefixes));
	for (unsigned int i = 0; i < self->count; i++)
		self->prefixes[i] = prefixes[i];
	if (self->env->synced)
		origin_announce(self);
}

const struct prefix *origin_prefixes(const struct origin *self, unsigned int *count)
{
	*count = self->count;
	return self->prefixes;
}

static int64_t refresh_stretch(const struct origin *self)
{
	const struct core_port *port;
	int64_t needed_us = 0;

	TABLE_FOREACH(port, ports_table(self->ports))
		if (port->channel != 0)
			needed_us = MAX(needed_us, announcements_table(self->announcements)->count *
							   port_airtime_us(port, FRAME_OVERHEAD,
									   REFRESH_SHARE));
	return MIN(1 + needed_us / REFRESH_US, STRETCH_MAX);
}

void origin_announce(struct origin *self)
{
	const struct rival_status *rival = rival_status(self->rival);
	unsigned int count = rival->yielding ? 0 : self->count;
	unsigned int parts = MAX(howmany(count, PART_PREFIXES_MAX), rival->instance != 0);
	int64_t stretch = refresh_stretch(self);
	struct message message;

	if (self->env->stopping)
		return;
	message_begin(&message, MESSAGE_ANNOUNCEMENT);
	self->sequence++;
	for (unsigned int part = 0; part < MAX(parts, self->parts); part++) {
		unsigned int first = MIN(part * PART_PREFIXES_MAX, count);

		message.announcement = (struct announcement){
			.key = {.instance = self->env->instance,
				.origin = self->env->id,
				.part = part},
			.sequence = self->sequence,
			.lifetime_s = rival->is_twin ? TWIN_LIFETIME_S : stretch * LIFETIME_S,
			.flags = rival->is_twin ? ANNOUNCEMENT_CONFLICT : 0,
			.rival = rival->instance,
			.uptime_ms = rival->uptime_ms,
			.count = MIN(count - first, PART_PREFIXES_MAX),
		};
		if (part >= parts) {
			message.announcement.lifetime_s = WITHDRAWN_S;
			message.announcement.flags = ANNOUNCEMENT_WITHDRAWN;
		}
		for (unsigned int i = 0; i < message.announcement.count; i++)
			message.announcement.prefixes[i] = self->prefixes[first + i];
		announcements_originate(self->announcements, &message);
	}
	self->parts = parts;
	self->refresh_due_us =
		self->env->now_us +
		env_jitter(self->env, rival->is_twin ? TWIN_REFRESH_US : stretch * REFRESH_US, 0.75,
			   1);
	timer_arm(self->timer, self->refresh_due_us);
	announcements_changed(self->announcements);
}

void origin_supersede(struct origin *self, const struct announcement *stale)
{
	self->sequence = MAX(self->sequence, stale->sequence);
	self->parts = MAX(self->parts, stale->key.part + 1U);
	origin_announce(self);
}

void origin_run(struct origin *self)
{
	if (self->env->now_us < self->refresh_due_us)
		return;
	self->refresh_due_us = NEVER;
	origin_announce(self);
}

int64_t origin_due_us(const struct origin *self)
{
	return self->refresh_due_us;
}

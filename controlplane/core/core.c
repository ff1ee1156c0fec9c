#include "controlplane/core/parts.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

/* The paper that needs these asks for samples half a second apart. */
#define SIGNAL_GAP_US (400 * MSEC)

struct core *core_create(const struct core_settings *settings, int64_t now_us)
{
	struct core *core = xcalloc(1, sizeof(*core));

	*core = (struct core){
		.settings = *settings,
		.id = settings->id,
		.now_us = now_us,
		.started_us = now_us,
		.ports = TABLE_OF(struct core_port, number, PORT_NUMBER_MAX),
		.neighbors = TABLE_OF(struct neighbor, key, NEIGHBORS_MAX),
		.strangers = TABLE_OF(struct stranger, key, STRANGERS_MAX),
		.conflicts = TABLE_OF(struct conflict, key, CONFLICTS_MAX),
		.announcements = TABLE_OF(struct held_announcement, key, ANNOUNCEMENTS_MAX),
		.prefixes = TABLE_OF(struct mesh_prefix, prefix, PREFIXES_MAX),
		.groups = TABLE_OF(struct group, target, GROUPS_MAX),
		.floods = TABLE_OF(struct flood, key, FLOODS_MAX),
		.waiting_floods = TABLE_OF(struct waiting_flood, key, FLOODS_MAX),
		.sets = TABLE_OF(struct path_set, key, PATHSETS_MAX),
		.adopting_until_us = LONG_AGO,
		.view_us = LONG_AGO,
		.fill_sampled_us = LONG_AGO,
		.active_until_us = LONG_AGO,
		.refresh_due_us = NEVER,
		.unsent_due_us = NEVER,
	};
	core->random = handshake_nonce(core);
	core->instance = handshake_nonce(core) | 1;
	core->serial = random_next(&core->random);
	return core;
}

void core_destroy(struct core *core)
{
	struct neighbor *neighbor;

	if (core == NULL)
		return;
	sets_free(core);
	floods_free(core);
	announcements_free(core);
	TABLE_FOREACH(neighbor, &core->neighbors)
		users_clear(core, neighbor);
	table_clear(&core->neighbors);
	table_clear(&core->ports);
	table_clear(&core->strangers);
	table_clear(&core->conflicts);
	table_clear(&core->prefixes);
	table_clear(&core->groups);
	explicit_bzero(&core->settings, sizeof(core->settings));
	free(core);
}

void core_emit(struct core *core, const struct msg *msg)
{
	core->settings.emit(core->settings.context, msg);
}

void core_tell(struct core *core, struct core_event event, const char *format, ...)
{
	va_list args;

	if (core->settings.notify == NULL)
		return;
	va_start(args, format);
	vsnprintf(event.text, sizeof(event.text), format, args);
	va_end(args);
	core->settings.notify(core->settings.context, &event);
}

int64_t core_jitter(struct core *core, int64_t interval_us, double low, double high)
{
	return (int64_t)((double)interval_us * (low + (high - low) * random_unit(&core->random)));
}

static void begin(struct core *core)
{
	const struct policy_config *policy = core->settings.policy;
	struct msg msg;

	msg.rules.count = policy->rule_count;
	for (unsigned int i = 0; i < policy->rule_count; i++)
		msg.rules.matches[i] = policy->rules[i + 1].match;
	core_emit(core, msg_seal(&msg, MSG_RULES));
	core->synced = true;
	announce_own(core);
	prefixes_changed(core);
}

static void adopt_neighbor(struct core *core, const struct msg_neighbor *installed)
{
	struct neighbor *neighbor = neighbor_add(core, installed->hop, installed->mac);

	if (neighbor != NULL)
		neighbor->is_static = installed->is_static;
}

void core_input(struct core *core, int64_t now_us, const struct msg *msg)
{
	core->now_us = now_us;
	switch (msg->type) {
	case MSG_FRAME:
		if (core->synced)
			frame_input(core, &msg->frame);
		break;
	case MSG_PORT:
		port_input(core, &msg->port);
		break;
	case MSG_NEIGHBOR:
		adopt_neighbor(core, &msg->neighbor);
		break;
	case MSG_PREFIX:
		prefix_adopt(core, &msg->prefix);
		break;
	case MSG_PATHSET:
		set_adopt(core, &msg->pathset);
		break;
	case MSG_SYNCED:
		begin(core);
		break;
	case MSG_LINK:
		link_input(core, &msg->link);
		break;
	case MSG_MISS:
		set_want(core, msg->miss);
		break;
	case MSG_BROKEN:
		broken_input(core, &msg->broken);
		break;
	case MSG_USAGE:
		set_usage(core, &msg->usage);
		break;
	case MSG_STOPPING:
		core->stopping = true;
		announce_withdraw(core, core->instance);
		break;
	default:
		break;
	}
}

int64_t core_run(struct core *core, int64_t now_us)
{
	const struct {
		int64_t *due_us;
		int64_t (*run)(struct core *core);
	} parts[] = {
		{&core->neighbors_due_us, neighbors_run},
		{&core->announcements_due_us, announcements_run},
		{&core->prefixes_due_us, prefixes_run},
		{&core->users_due_us, users_run},
		{&core->floods_due_us, floods_run},
		{&core->sets_due_us, sets_run},
	};
	int64_t deadline_us = NEVER;

	core->now_us = now_us;
	if (!core->synced)
		return NEVER;
	for (size_t i = 0; i < ARRAY_SIZE(parts); i++) {
		if (*parts[i].due_us > now_us)
			continue;
		*parts[i].due_us = NEVER;
		due_by(parts[i].due_us, parts[i].run(core));
	}
	for (size_t i = 0; i < ARRAY_SIZE(parts); i++)
		due_by(&deadline_us, *parts[i].due_us);
	return deadline_us;
}

void core_announce(struct core *core, int64_t now_us, const struct prefix *prefixes,
		   unsigned int count)
{
	core->now_us = now_us;
	core->own_count = MIN(count, ANNOUNCE_MAX);
	core->own_prefixes = xrealloc(core->own_prefixes, core->own_count * sizeof(*prefixes));
	for (unsigned int i = 0; i < core->own_count; i++)
		core->own_prefixes[i] = prefixes[i];
	if (core->synced)
		announce_own(core);
}

void core_signal(struct core *core, int64_t now_us, struct hop hop, double dbm)
{
	struct neighbor *neighbor = neighbor_find(core, hop);
	struct signal_sample *samples;

	core->now_us = now_us;
	if (neighbor == NULL)
		return;
	samples = neighbor->signals;
	if (neighbor->signal_count > 0 &&
	    now_us - samples[neighbor->signal_count - 1].time_us < SIGNAL_GAP_US)
		return;
	if (neighbor->signal_count == SIGNAL_SAMPLES)
		memmove(samples, samples + 1, --neighbor->signal_count * sizeof(*samples));
	samples[neighbor->signal_count++] = (struct signal_sample){now_us, dbm};
	users_link_changed(core, neighbor, false);
}

/*
 * The protocol core. It does no I/O and reads no clock: a driver gives it the time and the data
 * plane's messages, and it answers with messages of its own. The daemon, braid-sim and
 * braid-radio are such drivers.
 */
#pragma once

#include "common/config/config.h"
#include "common/ipc/messages.h"
#include "controlplane/core/base/auth.h"

struct core;

/* Something that an operator would want to hear of. */
struct core_event {
	const char *kind;
	uint16_t node;
	uint8_t port; /* or 0 */
	bool routine; /* for a monitor, but not for the log */
	char text[256];
};

struct core_settings {
	uint16_t id;
	const struct policy_config *policy; /* must outlive the core */
	struct keyring keys;
	uint8_t seed[32]; /* secret, and new at every start */

	/* Neither may call back into the core. `notify` may be NULL. */
	void (*emit)(void *context, const struct msg *msg);
	void (*notify)(void *context, const struct core_event *event);
	void *context;
};

/* The core stays silent until it has been given MSG_SYNCED. */
struct core *core_create(const struct core_settings *settings, int64_t now_us);
void core_destroy(struct core *core);

void core_input(struct core *core, int64_t now_us, const struct msg *msg);

/* Does what is due, and returns when to call again. Call it after every other call, too. */
int64_t core_run(struct core *core, int64_t now_us);

/* Replaces the prefixes that this node announces. */
void core_announce(struct core *core, int64_t now_us, const struct prefix *prefixes,
		   unsigned int count);

/* How long the default policy expects a link to last. Not finite if it does not say. */
double core_link_lifetime_s(struct core *core, int64_t now_us, struct hop hop);

/* A reading of the strength with which a neighbour is heard. */
void core_signal(struct core *core, int64_t now_us, struct hop hop, double dbm);

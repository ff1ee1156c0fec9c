/*
 * Announcements are flooded when they change and refreshed seldom. Hellos carry a digest of those
 * that a node holds, so that neighbours detect and repair whatever a flood missed.
 */
#pragma once

#include "controlplane/core/announce/signing.h"
#include "controlplane/core/base/env.h"
#include "controlplane/core/neighbor/conflicts.h"
#include "controlplane/core/neighbor/hellos.h"
#include "controlplane/core/neighbor/neighbors.h"
#include "controlplane/core/neighbor/ports.h"

struct held_announcement {
	struct announcement_key key;
	uint32_t sequence;
	uint8_t flags;
	bool unsent;                     /* on shared channels */
	uint8_t heard_port, heard_count; /* since then */
	uint8_t *encoded;                /* a large mesh has many, so each is kept as it came */
	size_t size;
	int64_t expires_us;
	struct signature_state signature;
	uint16_t from;                /* the neighbour that gave us this version, or 0 */
	uint64_t news, first_refresh; /* as announcements_news() was then; 0 if not yet */
};

struct announcements;

struct announcements *announcements_create(struct core_env *env, struct timer *timer,
					   struct ports *ports, struct neighbors *neighbors,
					   struct hellos *hellos, struct conflicts *conflicts,
					   void (*changed)(void *context));
void announcements_destroy(struct announcements *self);
void announcements_take_over(struct announcements *self, struct announcements *earlier);

/* Of struct held_announcement. */
const struct table *announcements_table(const struct announcements *self);
void announcement_unpack(const struct announcements *self, const struct held_announcement *held,
			 struct message *message);

/* As it may be used, which is without the prefixes that its origin has no right to. False if not at
 * all. */
bool announcement_read(const struct announcements *self, const struct held_announcement *held,
		       struct message *message);

/* A version number: it rises when an announcement changes, and when one is first refreshed. */
uint64_t announcements_news(const struct announcements *self);

/* Judges each again by the credentials now held. Returns when to call again. */
int64_t announcements_review(struct announcements *self);

/* Calls the `changed` hook, as storing or expiring an announcement does. */
void announcements_changed(struct announcements *self);

/* Signs, stores and floods an announcement under this node's id. */
void announcements_originate(struct announcements *self, struct message *message);
void announcements_withdraw(struct announcements *self, uint64_t instance);

/* For a shared channel that has gained its first neighbour. */
void announcements_resend_own(struct announcements *self, const struct core_port *port);

/* What the caller must still act on. */
enum announcement_subject {
	ABOUT_OTHERS,         /* nothing: it was another node's, or not new */
	ABOUT_THIS_INSTANCE,  /* newer than what we sent, and not stored */
	ABOUT_OTHER_INSTANCE, /* our id with another instance */
};

enum announcement_subject announcement_input(struct announcements *self,
					     const struct neighbor *from,
					     const struct message *message);
void summary_send(struct announcements *self, const struct neighbor *to);
void summary_input(struct announcements *self, const struct neighbor *from,
		   const uint32_t *summary);

/* Returns when to call again. */
int64_t announcements_run(struct announcements *self);

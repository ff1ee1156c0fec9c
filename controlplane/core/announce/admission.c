#include "controlplane/core/announce/admission.h"

#include "controlplane/core/announce/wrapped_credentials.h"
#include "controlplane/core/neighbor/gossip.h"
#include "controlplane/core/neighbor/link_auth.h"

#include <stdlib.h>

struct admission {
	struct core_env *env;
	struct timer *timer;
	struct neighbors *neighbors;
	struct announcements *announcements;
	struct admission_hooks hooks;
	struct trust *trust;

	struct gossip *gossip;
	struct wrapped_credentials *wrapped;
	int64_t review_due_us;
	uint64_t revocations; /* at the last review */
};

struct admission *admission_create(struct core_env *env, struct timer *timer, struct ports *ports,
				   struct neighbors *neighbors, struct announcements *announcements,
				   struct admission_hooks hooks)
{
	return NEW(struct admission, .env = env, .timer = timer, .neighbors = neighbors,
		   .announcements = announcements, .hooks = hooks, .trust = env->settings.trust,
		   .gossip = gossip_create(env, timer, ports, neighbors),
		   .wrapped = wrapped_credentials_create(env, timer, ports, neighbors));
}

void admission_destroy(struct admission *self)
{
	gossip_destroy(self->gossip);
	free(self->wrapped);
	free(self);
}

enum learnt admission_learn(struct admission *self, const struct core_port *from,
			    const struct signed_credential *credential)
{
	struct credential parsed;
	enum learnt learnt = gossip_input(self->gossip, from, credential, &parsed);

	if (learnt != LEARNT_NEW)
		return learnt;
	wrapped_credentials_send(self->wrapped, parsed.node, credential);
	if (parsed.kind == CREDENTIAL_REVOCATION)
		wrapped_credentials_send_all(self->wrapped, mix64(parsed.serial));
	self->hooks.recertified(self->env->hook_context, parsed.node);
	due_by(&self->review_due_us, self->env->now_us + GATHER_US);
	timer_arm(self->timer, self->review_due_us);
	return learnt;
}

void admission_read_introduction(struct admission *self, const struct incoming *frame)
{
	struct message message;

	if (self->trust != NULL && frame_introduction(frame, &message))
		admission_learn(self, frame->sender.port, &message.credential);
}

static void take_hello(struct admission *self, const struct neighbor *from,
		       const struct message *hello)
{
	gossip_hello_input(self->gossip, from, hello);
	/* A new neighbour without an identity may lead to nodes that have missed credentials. */
	if (from->serial == UNPROVEN && from->hello_us <= from->verified_us)
		wrapped_credentials_send_all(self->wrapped, from->instance ^ self->env->instance);
}

static bool announcement_passes(struct admission *self, const struct neighbor *from,
				const struct message *message)
{
	const struct announcement *announcement = &message->announcement;
	struct signed_credential credential;

	if (credential_unwrap(announcement, &credential)) {
		admission_learn(self, from->port, &credential);
		return false;
	}
	if (announcement_is_signed(message) && !(announcement->flags & ANNOUNCEMENT_WITHDRAWN) &&
	    table_find(announcements_table(self->announcements), &announcement->key) == NULL)
		wrapped_credentials_send_all(self->wrapped, announcement->key.instance);
	return true;
}

/* A revoked node's neighbours shut it out, unless they have no identity to judge it by. */
static bool query_passes(struct admission *self, const struct route_query *query)
{
	bool allowed = trust_allows_route(self->trust, query->origin, &query->route);

	self->env->counters.refused[REFUSED_route_revoked] += !allowed;
	return allowed;
}

bool admission_passes(struct admission *self, const struct neighbor *from,
		      const struct message *message)
{
	if (self->trust == NULL)
		return true;
	switch (message->type) {
	case MESSAGE_HELLO:
		take_hello(self, from, message);
		return true;
	case MESSAGE_CREDENTIAL:
		admission_learn(self, from->port, &message->credential);
		return false;
	case MESSAGE_CREDENTIAL_SUMMARY:
		gossip_summary_input(self->gossip, from, message->summary);
		return false;
	case MESSAGE_ANNOUNCEMENT:
		return announcement_passes(self, from, message);
	case MESSAGE_REQUEST:
		return query_passes(self, &message->request.query);
	case MESSAGE_PROBE:
	case MESSAGE_REPLY:
		return query_passes(self, &message->probe.query);
	default:
		return true;
	}
}

static void review(struct admission *self)
{
	const uint64_t revocations = self->trust != NULL ? self->trust->revocations : 0;

	self->review_due_us =
		self->trust != NULL ? announcements_review(self->announcements) : NEVER;
	if (link_auth_review(self->env, self->neighbors, &self->review_due_us) ||
	    self->revocations != revocations)
		self->hooks.shut_out(self->env->hook_context);
	self->revocations = revocations;
}

int64_t admission_run(struct admission *self)
{
	int64_t due_us = NEVER;

	if (self->trust != NULL) {
		due_us = gossip_run(self->gossip);
		due_by(&due_us, wrapped_credentials_run(self->wrapped));
	}
	if (self->env->now_us >= self->review_due_us)
		review(self);
	return MIN(due_us, self->review_due_us);
}

#include "controlplane/core/neighbor/handshake.h"

#include "controlplane/core/identity/trust.h"
#include "controlplane/core/neighbor/addresses.h"
#include "controlplane/core/neighbor/link_auth.h"

#include <stdlib.h>

#define CHALLENGES_MAX 6

/* Responses, on each port, to senders that are not yet verified. */
static const struct rate_limit response_limit = {.per_second = 200, .burst = 100};

/* A sender with a good tag that has not yet answered a challenge, so its frames may be replays. */
struct stranger {
	struct sender_key key;
	uint64_t nonce;
	unsigned int challenges;
	int64_t due_us;
};

/* The handshake's messages in one frame. */
struct greeting {
	bool has_challenge, has_response;
	uint64_t challenge, response;
	uint32_t capabilities; /* from the response */
};

struct handshake {
	struct core_env *env;
	struct timer *timer;
	struct ports *ports;
	struct neighbors *neighbors;
	struct hellos *hellos;
	struct conflicts *conflicts;

	struct table strangers;
};

struct handshake *handshake_create(struct core_env *env, struct timer *timer, struct ports *ports,
				   struct neighbors *neighbors, struct hellos *hellos,
				   struct conflicts *conflicts)
{
	return NEW(struct handshake, .env = env, .timer = timer, .ports = ports,
		   .neighbors = neighbors, .hellos = hellos, .conflicts = conflicts,
		   .strangers = TABLE_OF(struct stranger, key, 256));
}

void handshake_destroy(struct handshake *self)
{
	table_clear(&self->strangers);
	free(self);
}

static void add_nonce(struct handshake *self, struct outgoing *frame, enum message_type type,
		      uint64_t nonce)
{
	struct message message;

	message_begin(&message, type);
	message.nonce = nonce;
	if (type == MESSAGE_RESPONSE && self->env->settings.tags_echoes)
		message_set_extension_number(&message, CAPABILITY_ECHO_TAGS);
	frame_add(self->env, frame, &message);
}

/* Our certificate follows any challenge or response, so that the frame's signature can be checked.
 */
static void introduce(struct handshake *self, struct outgoing *frame)
{
	const struct trust *trust = self->env->settings.trust;

	if (trust != NULL && !frame_is_empty(frame))
		frame_add_credential(self->env, frame, &trust->own.certificate);
}

static void challenge(struct handshake *self, struct outgoing *frame, struct stranger *stranger)
{
	/* On a slow or crowded channel, an answer takes longer. */
	int64_t gap_us = MAX(CHALLENGE_GAP_US, port_airtime_us(frame->port, FRAME_OVERHEAD, 0.02));

	env_debug(self->env, neighbor, "challenging node %u on port %u, try %u",
		  stranger->key.neighbor.node, frame->port->number, stranger->challenges + 1);
	stranger->challenges++;
	stranger->due_us = self->env->now_us + gap_us;
	add_nonce(self, frame, MESSAGE_CHALLENGE, stranger->nonce);
}

/* Jitter in proportion to the unverified senders, so that challenges to a new node do not collide.
 */
static int64_t challenge_delay_us(struct handshake *self, const struct core_port *port)
{
	/* Each handshake is three frames, and together they may take 40% of the channel. */
	return channel_jitter_us(self->env, port,
				 3 * port->stranger_count *
					 port_airtime_us(port, FRAME_OVERHEAD, 0.4));
}

/* A static neighbour that speaks the protocol keeps its one entry. */
static struct neighbor *entry_for(const struct handshake *self, const struct sender *sender)
{
	struct neighbor_key declared = sender->key.neighbor;
	struct neighbor *neighbor;

	declared.remote_port = 0;
	neighbor = table_find(neighbors_table(self->neighbors), &declared);
	return neighbor != NULL
		       ? neighbor
		       : table_find(neighbors_table(self->neighbors), &sender->key.neighbor);
}

/* The sender has proved that it is alive. */
static struct neighbor *accept_sender(struct handshake *self, const struct sender *sender)
{
	struct neighbor_key key = sender->key.neighbor;
	struct neighbor *neighbor = entry_for(self, sender);

	if (key.node == self->env->id) {
		bool itself = sender->instance == self->env->instance;

		conflict_note(self->conflicts,
			      itself ? CONFLICT_HEARS_ITSELF : CONFLICT_DUPLICATE_ID, key.node,
			      itself ? key.port : 0);
		return NULL;
	}
	if (neighbor != NULL && !mac_equal(&neighbor->mac, &sender->key.mac)) {
		/* Another MAC has this id and port. The entry stays while its link works.
		 */
		if (neighbor->is_static || neighbor->link.record.state != LINK_DOWN) {
			neighbor->duplicate_seen_us = self->env->now_us;
			return NULL;
		}
		neighbor_remove(self->neighbors, neighbor);
		neighbor = NULL;
	}
	if (neighbor == NULL) {
		address_take_over(self->neighbors, sender);
		neighbor = neighbor_add(self->neighbors,
					(struct hop){key.node, key.port, key.remote_port},
					sender->key.mac);
		if (neighbor == NULL)
			return NULL;
		neighbor_install(self->neighbors, neighbor, true);
		env_notify(self->env,
			   (struct core_event){PART_neighbor, LEVEL_INFO, "neighbor", key.node,
					       key.port},
			   "found neighbour %u", key.node);
	}
	env_debug(self->env, neighbor, "node %u answered the challenge on port %u", key.node,
		  key.port);
	neighbor->verified = true;
	neighbor->verified_us = self->env->now_us;
	neighbor->instance = sender->instance;
	neighbor->window = replay_window_after(sender->counter);
	neighbor->digest_mismatches = 0;
	return neighbor;
}

static void stranger_remove(struct handshake *self, struct core_port *port,
			    struct stranger *stranger)
{
	port->stranger_count--;
	table_remove(&self->strangers, stranger);
}

static struct neighbor *admit_stranger(struct handshake *self, const struct sender *sender,
				       const struct greeting *greeting, struct outgoing *answer)
{
	struct stranger *stranger = table_get(&self->strangers, &sender->key);
	struct core_port *port = sender->port;
	struct neighbor *neighbor;

	if (stranger == NULL) {
		self->env->counters.refused[REFUSED_stranger_table_full]++;
		return NULL;
	}
	if (stranger->nonce == 0) {
		stranger->nonce = env_nonce(self->env) | 1;
		port->stranger_count++;
		stranger->due_us = self->env->now_us + challenge_delay_us(self, port);
	}
	if (greeting->has_response && stranger->challenges > 0 &&
	    greeting->response == stranger->nonce) {
		neighbor = accept_sender(self, sender);
		/* A rejected sender is not challenged again until its entry expires. */
		stranger->nonce = env_nonce(self->env) | 1;
		stranger->challenges = CHALLENGES_MAX;
		if (neighbor == NULL)
			return NULL;
		stranger_remove(self, port, stranger);
		link_auth_accept(self->env, neighbor, sender, greeting->capabilities);
		return neighbor;
	}
	self->env->counters.refused[REFUSED_control_unverified]++;
	if (stranger->challenges == 0 && (!port_shares_channel(port) || greeting->has_challenge))
		challenge(self, answer, stranger);
	timer_arm(self->timer, stranger->due_us);
	return NULL;
}

static bool is_known(const struct neighbor *neighbor, const struct sender *sender)
{
	return neighbor != NULL && neighbor->verified && neighbor->instance == sender->instance &&
	       mac_equal(&neighbor->mac, &sender->key.mac);
}

void handshake_invite(struct handshake *self, const struct sender *sender)
{
	struct outgoing answer;

	frame_begin(&answer, sender->port, sender->key.mac);
	admit_stranger(self, sender, &(struct greeting){0}, &answer);
	introduce(self, &answer);
	frame_send(self->env, &answer);
}

static struct neighbor *admit(struct handshake *self, const struct sender *sender,
			      const struct greeting *greeting)
{
	struct neighbor *neighbor = entry_for(self, sender);
	bool known = is_known(neighbor, sender) && neighbor->serial == sender->serial;
	struct outgoing answer;

	if (known) {
		replay_accept(&neighbor->window, sender->counter, false);
		link_auth_heard(self->env, neighbor);
		address_confirm(self->env, self->conflicts, neighbor);
	} else if (!address_is_free(self->env, self->neighbors, sender, neighbor)) {
		self->env->counters.refused[REFUSED_control_unverified]++;
		return NULL;
	}
	frame_begin(&answer, sender->port, sender->key.mac);
	if (greeting->has_challenge &&
	    (known || budget_take(&sender->port->responses, self->env->now_us, 1, response_limit)))
		add_nonce(self, &answer, MESSAGE_RESPONSE, greeting->challenge);
	if (!known)
		neighbor = admit_stranger(self, sender, greeting, &answer);
	introduce(self, &answer);
	if (neighbor != NULL) {
		neighbor->heard_us = self->env->now_us;
		/* So that the two need not wait for a hello to compare their announcements. */
		if ((!known && !port_is_crowded(sender->port)) || greeting->has_challenge) {
			struct message hello;

			hello_build(self->hellos, sender->port, &hello);
			frame_add(self->env, &answer, &hello);
		}
	}
	frame_send(self->env, &answer);
	return neighbor;
}

/* The handshake's messages come first in a frame, and are read before the sender is trusted. */
static struct greeting read_greeting(const struct incoming *frame)
{
	struct greeting greeting = {0};
	const uint8_t *at = frame->at;
	struct message message;

	while (at < frame->end && (*at == MESSAGE_CHALLENGE || *at == MESSAGE_RESPONSE) &&
	       message_decode(&message, &at, frame->end) == DECODED_OK) {
		if (message.type == MESSAGE_CHALLENGE) {
			greeting.has_challenge = true;
			greeting.challenge = message.nonce;
		} else {
			greeting.has_response = true;
			greeting.response = message.nonce;
			greeting.capabilities = message_extension_number(&message);
		}
	}
	return greeting;
}

/* One at a time, and one that we refuse comes before one that does not answer. */
static void note_outsider(const struct handshake *self, const struct sender *sender,
			  bool is_unproven)
{
	struct outsider *outsider = &sender->port->outsider;
	const uint16_t node = sender->key.neighbor.node;
	const int64_t now_us = self->env->now_us;

	if (node == self->env->id)
		return;
	if (outsider->node == 0 || now_us - outsider->heard_us >= OTHER_KEY_LISTED_US ||
	    (is_unproven && !outsider->is_unproven))
		*outsider = (struct outsider){node, .since_us = now_us};
	if (outsider->node != node)
		return;
	outsider->is_unproven = is_unproven;
	outsider->heard_us = now_us;
}

struct neighbor *handshake_admit(struct handshake *self, const struct incoming *frame)
{
	const struct greeting greeting = read_greeting(frame);
	const struct neighbor *entry = entry_for(self, &frame->sender);
	struct sender sender = frame->sender;
	struct neighbor *admitted;

	/* Before the signature, which costs far more to check. */
	if (is_known(entry, &sender) && !replay_is_fresh(entry->window, sender.counter)) {
		self->env->counters.refused[REFUSED_control_replayed]++;
		return NULL;
	}
	sender.serial = link_auth_serial(self->env, frame);
	if (!trust_accepts(self->env->settings.trust, sender.key.neighbor.node, sender.serial)) {
		self->env->counters.refused[REFUSED_control_unproven]++;
		note_outsider(self, &sender, true);
		/* It may be signed by a certificate that we lack, which a response brings. */
		if (frame->signature != NULL && !is_known(entry, &sender))
			handshake_invite(self, &sender);
		return NULL;
	}
	address_compare_with_own(self->env, self->neighbors, self->conflicts, &sender);
	admitted = admit(self, &sender, &greeting);
	if (admitted == NULL)
		note_outsider(self, &sender, false);
	else if (sender.port->outsider.node == admitted->hop.node)
		sender.port->outsider.node = 0;
	return admitted;
}

static unsigned int challenges_max(const struct handshake *self, const struct core_port *port)
{
	/* Each challenge makes the switch send the other port's frames here for a moment. */
	if (address_is_shared(self->env, port))
		return 1;
	/* A radio repeats a frame by itself, so few challenges are needed. */
	return port_is_crowded(port) ? 2 : CHALLENGES_MAX;
}

int64_t handshake_run(struct handshake *self)
{
	struct stranger *stranger;
	int64_t due_us = NEVER;

	TABLE_FOREACH_REVERSE(stranger, &self->strangers) {
		struct core_port *port = port_find(self->ports, stranger->key.neighbor.port);
		struct outgoing frame;

		if (self->env->now_us >= stranger->due_us) {
			if (stranger->challenges >= challenges_max(self, port)) {
				stranger_remove(self, port, stranger);
				continue;
			}
			frame_begin(&frame, port, stranger->key.mac);
			challenge(self, &frame, stranger);
			introduce(self, &frame);
			frame_send(self->env, &frame);
		}
		due_by(&due_us, stranger->due_us);
	}
	return due_us;
}

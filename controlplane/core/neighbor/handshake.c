/*
 * Replay protection without clocks, in the manner of RFC 8967. A sender's frames carry its
 * instance and a counter. An instance is believed only once it has answered a fresh challenge.
 */
#include "controlplane/core/parts.h"

#define CHALLENGE_GAP_US (200 * MSEC)
#define CHALLENGES_MAX 6
#define WINDOW_BITS 64

/* On a shared channel. A radio repeats a frame by itself, so few challenges are needed. */
#define HANDSHAKE_FRAMES 3
#define HANDSHAKE_SHARE 0.4
#define ANSWER_SHARE 0.02
#define SHARED_CHALLENGES_MAX 2

/* Responses a second and burst, on each port, to senders that are not yet verified. */
#define RESPONSE_LIMIT 200, 100

uint64_t handshake_nonce(struct core *core)
{
	uint8_t tag[TAG_BYTES];
	uint64_t nonce;

	core->nonces++;
	auth_tag(core->settings.seed, &core->nonces, sizeof(core->nonces), tag);
	memcpy(&nonce, tag, sizeof(nonce));
	return nonce;
}

static void add_nonce(struct core *core, struct outgoing *frame, enum message_type type,
		      uint64_t nonce)
{
	struct message message;

	message_begin(&message, type);
	message.nonce = nonce;
	frame_add(core, frame, &message);
}

static void challenge(struct core *core, struct outgoing *frame, struct stranger *stranger)
{
	/* On a slow or crowded channel, an answer takes longer. */
	int64_t gap_us =
		MAX(CHALLENGE_GAP_US, port_airtime_us(frame->port, FRAME_OVERHEAD, ANSWER_SHARE));

	stranger->challenges++;
	stranger->due_us = core->now_us + gap_us;
	add_nonce(core, frame, MESSAGE_CHALLENGE, stranger->nonce);
}

/* All who hear a newcomer would challenge it at once, so they spread out as far as they are many.
 */
static int64_t challenge_delay_us(struct core *core, const struct core_port *port)
{
	return core_jitter(core,
			   HANDSHAKE_FRAMES * port->stranger_count *
				   port_airtime_us(port, FRAME_OVERHEAD, HANDSHAKE_SHARE),
			   0, 1);
}

/* A radio may reorder frames, so a counter is good once within a window below the highest. */
static bool counter_is_fresh(struct neighbor *neighbor, uint64_t counter)
{
	uint64_t behind = neighbor->counter - counter;

	if (counter > neighbor->counter) {
		uint64_t ahead = counter - neighbor->counter;

		neighbor->window = (ahead < WINDOW_BITS ? neighbor->window << ahead : 0) | 1;
		neighbor->counter = counter;
		return true;
	}
	if (behind >= WINDOW_BITS || neighbor->window >> behind & 1)
		return false;
	neighbor->window |= UINT64_C(1) << behind;
	return true;
}

/* A static neighbour that speaks the protocol keeps its one entry. */
static struct neighbor *entry_for(const struct core *core, const struct sender *sender)
{
	struct neighbor_key declared = sender->key.neighbor;
	struct neighbor *neighbor;

	declared.remote_port = 0;
	neighbor = table_find(&core->neighbors, &declared);
	return neighbor != NULL ? neighbor : table_find(&core->neighbors, &sender->key.neighbor);
}

/* The sender has proved that it is alive. */
static struct neighbor *accept_sender(struct core *core, const struct sender *sender)
{
	struct neighbor_key key = sender->key.neighbor;
	struct neighbor *neighbor = entry_for(core, sender);

	if (key.node == core->id) {
		bool itself = sender->instance == core->instance;

		conflict_note(core, itself ? CONFLICT_HEARS_ITSELF : CONFLICT_DUPLICATE_ID,
			      key.node, itself ? key.port : 0);
		return NULL;
	}
	if (neighbor != NULL && !mac_equal(&neighbor->mac, &sender->key.mac)) {
		/* Two boxes claim one place. While the first one's link works, it keeps the place.
		 */
		if (neighbor->is_static || neighbor->link.record.state != LINK_DOWN) {
			neighbor->challenged_place_us = core->now_us;
			return NULL;
		}
		neighbor_remove(core, neighbor);
		neighbor = NULL;
	}
	if (neighbor == NULL) {
		neighbor = neighbor_add(core, (struct hop){key.node, key.port, key.remote_port},
					sender->key.mac);
		if (neighbor == NULL)
			return NULL;
		neighbor_install(core, neighbor, true);
		core_tell(core, (struct core_event){"neighbor", key.node, key.port},
			  "found neighbour %u", key.node);
	}
	neighbor->verified = true;
	neighbor->verified_us = core->now_us;
	neighbor->instance = sender->instance;
	neighbor->counter = sender->counter;
	neighbor->window = UINT64_MAX;
	neighbor->digest_mismatches = 0;
	return neighbor;
}

static void stranger_remove(struct core *core, struct core_port *port, struct stranger *stranger)
{
	port->stranger_count--;
	table_remove(&core->strangers, stranger);
}

static struct neighbor *admit_stranger(struct core *core, const struct sender *sender,
				       const uint64_t *response, bool answering,
				       struct outgoing *answer)
{
	struct stranger *stranger = table_get(&core->strangers, &sender->key);
	struct core_port *port = sender->port;
	struct neighbor *neighbor;

	if (stranger == NULL) {
		core->refused[REFUSED_stranger_table_full]++;
		return NULL;
	}
	if (stranger->nonce == 0) {
		stranger->nonce = handshake_nonce(core) | 1;
		port->stranger_count++;
		stranger->due_us =
			core->now_us + (port->channel != 0 ? challenge_delay_us(core, port) : 0);
	}
	if (response != NULL && stranger->challenges > 0 && *response == stranger->nonce) {
		neighbor = accept_sender(core, sender);
		/* One that was turned away is left alone until its entry lapses. */
		stranger->nonce = handshake_nonce(core) | 1;
		stranger->challenges = CHALLENGES_MAX;
		if (neighbor != NULL)
			stranger_remove(core, port, stranger);
		return neighbor;
	}
	core->refused[REFUSED_control_unverified]++;
	if (stranger->challenges == 0 && (port->channel == 0 || answering))
		challenge(core, answer, stranger);
	due_by(&core->neighbors_due_us, stranger->due_us);
	return NULL;
}

struct neighbor *handshake_admit(struct core *core, const struct sender *sender,
				 const uint64_t *challenge_nonce, const uint64_t *response)
{
	struct neighbor *neighbor = entry_for(core, sender);
	bool known = neighbor != NULL && neighbor->verified &&
		     neighbor->instance == sender->instance &&
		     mac_equal(&neighbor->mac, &sender->key.mac);
	struct outgoing answer;

	if (known && !counter_is_fresh(neighbor, sender->counter)) {
		core->refused[REFUSED_control_replayed]++;
		return NULL;
	}
	frame_begin(&answer, sender->port, sender->key.mac);
	if (challenge_nonce != NULL &&
	    (known || budget_take(&sender->port->responses, core->now_us, 1, RESPONSE_LIMIT)))
		add_nonce(core, &answer, MESSAGE_RESPONSE, *challenge_nonce);
	if (!known)
		neighbor = admit_stranger(core, sender, response, challenge_nonce != NULL, &answer);
	if (neighbor != NULL) {
		neighbor->heard_us = core->now_us;
		/* So that the two need not wait for a hello to compare their announcements. */
		if ((!known && !port_is_crowded(sender->port)) || challenge_nonce != NULL) {
			struct message hello;

			hello_build(core, sender->port, &hello);
			frame_add(core, &answer, &hello);
		}
	}
	frame_send(core, &answer);
	return neighbor;
}

int64_t handshake_run(struct core *core)
{
	struct stranger *stranger;
	int64_t due_us = NEVER;

	TABLE_FOREACH_REVERSE(stranger, &core->strangers) {
		struct core_port *port = port_find(core, stranger->key.neighbor.port);
		struct outgoing frame;

		if (core->now_us >= stranger->due_us) {
			if (stranger->challenges >=
			    (port_is_crowded(port) ? SHARED_CHALLENGES_MAX : CHALLENGES_MAX)) {
				stranger_remove(core, port, stranger);
				continue;
			}
			frame_begin(&frame, port, stranger->key.mac);
			challenge(core, &frame, stranger);
			frame_send(core, &frame);
		}
		due_by(&due_us, stranger->due_us);
	}
	return due_us;
}

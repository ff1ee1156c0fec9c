#include "controlplane/core/session/handshakes.h"

/* Messages that are worth a Diffie-Hellman, which takes about 50 us. */
static const struct rate_limit exchange_limit = {.per_second = 1000, .burst = 1000};

static bool refuse(struct exchange *self, enum refusal reason)
{
	self->env->counters.refused[reason]++;
	return false;
}

static uint8_t own_flags(const struct exchange *self)
{
	const struct core_settings *settings = &self->env->settings;

	return (settings->has_aes ? TERMS_AES : 0) |
	       (settings->encryption == ENCRYPTION_AUTHENTICATE ? TERMS_READABLE : 0);
}

static size_t write_own_terms(const struct exchange *self, uint32_t session, uint8_t out[TERMS_MAX])
{
	return terms_write(&(struct terms){session, self->env->instance, own_flags(self),
					   self->credential, self->credential_size},
			   out);
}

static void begin_noise(const struct exchange *self, struct noise *noise, unsigned int key,
			const struct session_message *initiation)
{
	uint8_t context[SESSION_CONTEXT_MAX];

	noise_begin(noise, self->env->settings.keys.keys[key], context,
		    session_message_context(initiation, context));
}

/* While the mesh key is being changed the far end may have either, so each gets a message. */
void exchange_initiate(struct exchange *self, struct peer *peer, const struct route *route)
{
	uint8_t terms[TERMS_MAX], body[KEYS_MAX * (NOISE_OVERHEAD + TERMS_MAX)];
	struct core_env *env = self->env;
	struct session_message message = {.source = env->id,
					  .route = *route,
					  .kind = SESSION_INITIATION,
					  .number = env->settings.keys.count,
					  .session = peer_new_id(env, peer),
					  .body = body};
	const size_t size = write_own_terms(self, message.session, terms);

	if (peer->attempts == NULL)
		peer->attempts = xcalloc(ATTEMPTS_MAX, sizeof(*peer->attempts));
	memmove(peer->attempts + 1, peer->attempts, (ATTEMPTS_MAX - 1) * sizeof(*peer->attempts));
	peer->attempts->session = message.session;
	for (unsigned int key = 0; key < message.number; key++) {
		struct noise *noise = &peer->attempts->noises[key];

		begin_noise(self, noise, key, &message);
		env->settings.random(noise->ephemeral, sizeof(noise->ephemeral));
		noise_write_initiation(noise, &self->own, terms, size, body + message.size);
		message.size += NOISE_OVERHEAD + size;
	}
	session_message_send(env, self->neighbors, &message);
}

/* Without a clock an initiation cannot be dated. A replay gains no keys, but would cost work. */
static bool is_first_sight(struct exchange *self, const struct noise *noise)
{
	uint64_t name;

	memcpy(&name, noise->remote_ephemeral, sizeof(name));
	for (unsigned int i = 0; i < MIN(self->answered_count, INITIATIONS_REMEMBERED); i++)
		if (self->answered[i] == name)
			return false;
	self->answered[self->answered_count++ % INITIATIONS_REMEMBERED] = name;
	return true;
}

static bool within_budget(struct exchange *self)
{
	return budget_take(&self->budget, self->env->now_us, 1, exchange_limit) ||
	       refuse(self, REFUSED_handshake_rate);
}

static bool take_terms(struct exchange *self, uint16_t node, struct opened *opened, size_t size)
{
	const struct terms *terms = &opened->terms;

	if (!terms_read(&opened->terms, opened->payload, size))
		return refuse(self, REFUSED_handshake_malformed);
	if (self->accepts != NULL &&
	    !self->accepts(self->env->hook_context, node, opened->noise.remote_static,
			   terms->credential, terms->credential_size))
		return refuse(self, REFUSED_handshake_refused);
	return true;
}

static bool read_any_part(const struct exchange *self, const struct session_message *message,
			  size_t each, struct opened *opened)
{
	for (opened->part = 0; opened->part < message->number; opened->part++) {
		for (unsigned int key = 0; key < self->env->settings.keys.count; key++) {
			begin_noise(self, &opened->noise, key, message);
			if (noise_read_initiation(&opened->noise,
						  message->body + opened->part * each,
						  opened->payload, each - NOISE_OVERHEAD))
				return true;
		}
	}
	return false;
}

bool exchange_open_initiation(struct exchange *self, const struct session_message *message,
			      struct opened *opened)
{
	const size_t each = message->size / MAX(message->number, 1);

	if (message->number == 0 || message->number > KEYS_MAX || each < NOISE_OVERHEAD)
		return refuse(self, REFUSED_handshake_malformed);
	if (!read_any_part(self, message, each, opened))
		return refuse(self, REFUSED_handshake_forged);
	if (!is_first_sight(self, &opened->noise))
		return refuse(self, REFUSED_handshake_stale);
	return within_budget(self) &&
	       take_terms(self, message->source, opened, each - NOISE_OVERHEAD);
}

static const struct attempt *find_attempt(const struct peer *peer, uint32_t session)
{
	if (peer == NULL || peer->attempts == NULL || session == 0)
		return NULL;
	for (unsigned int i = 0; i < ATTEMPTS_MAX; i++)
		if (peer->attempts[i].session == session)
			return &peer->attempts[i];
	return NULL;
}

bool exchange_open_response(struct exchange *self, struct peer *peer,
			    const struct session_message *message, struct opened *opened)
{
	const struct attempt *attempt = find_attempt(peer, message->session);
	const size_t size = message->size - NOISE_OVERHEAD;

	if (message->number >= self->env->settings.keys.count || message->size < NOISE_OVERHEAD)
		return refuse(self, REFUSED_handshake_malformed);
	if (attempt == NULL)
		return refuse(self, REFUSED_handshake_stale);
	if (!within_budget(self))
		return false;
	/* A copy, so that a forgery does not spoil the attempt. */
	opened->noise = attempt->noises[message->number];
	if (!noise_read_response(&opened->noise, &self->own, message->body, opened->payload, size))
		return refuse(self, REFUSED_handshake_forged);
	return take_terms(self, message->source, opened, size);
}

/* The data plane gets the keys before the answer, and so before any frame that they seal. */
static bool respond(struct exchange *self, struct peer *peer,
		    const struct session_message *initiation, struct opened *opened,
		    struct msg *keys)
{
	struct session_message response = session_message_answer(initiation, SESSION_RESPONSE);
	uint8_t terms[TERMS_MAX], body[NOISE_OVERHEAD + TERMS_MAX];
	size_t size;

	keys->session.local_id = peer_new_id(self->env, peer);
	size = write_own_terms(self, keys->session.local_id, terms);
	self->env->settings.random(opened->noise.ephemeral, sizeof(opened->noise.ephemeral));
	if (!noise_write_response(&opened->noise, &self->own, terms, size, body))
		return refuse(self, REFUSED_handshake_malformed);
	noise_split(&opened->noise, keys->session.receive_key, keys->session.send_key);
	peer_add_session(self->env, peer, msg_finish(keys, MSG_SESSION));
	response.number = opened->part;
	response.body = body;
	response.size = NOISE_OVERHEAD + size;
	session_message_send(self->env, self->neighbors, &response);
	return true;
}

static bool conclude(struct exchange *self, struct peer *peer,
		     const struct session_message *response, const struct opened *opened,
		     struct msg *keys)
{
	keys->session.local_id = response->session;
	keys->session.confirmed = true;
	noise_split(&opened->noise, keys->session.send_key, keys->session.receive_key);
	peer_wipe_attempts(peer);
	peer_add_session(self->env, peer, msg_finish(keys, MSG_SESSION));
	return true;
}

bool exchange_finish(struct exchange *self, struct peer *peer,
		     const struct session_message *message, struct opened *opened)
{
	const uint8_t own = own_flags(self), theirs = opened->terms.flags;
	const bool required = self->env->settings.encryption == ENCRYPTION_REQUIRE;
	struct msg keys;
	bool done;

	keys.session = (struct msg_session){
		.node = peer->node,
		.protection = (own | theirs) & TERMS_READABLE ? PROTECTION_AUTHENTICATED
							      : PROTECTION_ENCRYPTED,
		.cipher = own & theirs & TERMS_AES ? CIPHER_AES_256_GCM : CIPHER_CHACHA20_POLY1305,
		.remote_id = opened->terms.session,
	};
	if (keys.session.protection < (required ? PROTECTION_ENCRYPTED : peer->floor))
		return refuse(self, REFUSED_handshake_weak);
	done = message->kind == SESSION_INITIATION ? respond(self, peer, message, opened, &keys)
						   : conclude(self, peer, message, opened, &keys);
	explicit_bzero(&keys.session, sizeof(keys.session));
	return done;
}

void exchange_send_lost(struct exchange *self, const struct session_message *unopened)
{
	const struct keyring *keys = &self->env->settings.keys;
	struct session_message lost = session_message_answer(unopened, SESSION_LOST);
	uint8_t context[SESSION_CONTEXT_MAX], tags[KEYS_MAX][TAG_BYTES];
	size_t size;

	lost.number = keys->count;
	lost.body = tags[0];
	lost.size = (size_t)keys->count * TAG_BYTES;
	size = session_message_context(&lost, context);
	for (unsigned int i = 0; i < keys->count; i++)
		auth_tag(keys->keys[i], context, size, tags[i]);
	session_message_send(self->env, self->neighbors, &lost);
}

bool exchange_check_lost(struct exchange *self, const struct session_message *message)
{
	uint8_t tagged[SESSION_CONTEXT_MAX + KEYS_MAX * TAG_BYTES];
	const size_t size = session_message_context(message, tagged);
	const size_t tags = (size_t)message->number * TAG_BYTES;

	if (message->number > KEYS_MAX || message->size < tags)
		return refuse(self, REFUSED_handshake_malformed);
	memcpy(tagged + size, message->body, tags);
	return auth_verify(&self->env->settings.keys, tagged, size, message->number) ||
	       refuse(self, REFUSED_handshake_forged);
}

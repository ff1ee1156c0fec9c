#include "controlplane/core/session/handshakes.h"

#include "controlplane/core/identity/trust.h"

#define NOISE_MESSAGE_BYTES (NOISE_OVERHEAD + TERMS_BYTES)

static struct terms own_terms(const struct core_env *env, uint32_t session)
{
	return (struct terms){.session = session,
			      .flags =
				      terms_flags(env->settings.encryption, env->settings.has_aes) |
				      (env->settings.trust != NULL ? TERMS_SIGNS : 0),
			      .instance = env->announced_instance};
}

static void begin(const struct core_env *env, struct exchange *exchange, unsigned int key,
		  const struct session_message *initiation)
{
	uint8_t context[SESSION_CONTEXT_MAX];

	exchange_begin(exchange, env->settings.keys.keys[key], context,
		       session_message_context(initiation, context), env->settings.random);
}

/*
 * Noise proves the initiator only by its first sealed frame, after the work is done. So one that
 * has an identity signs the message's context and its ephemeral key. Returns their size.
 */
static size_t signed_initiation(const struct session_message *initiation, const uint8_t *ephemeral,
				uint8_t out[SESSION_CONTEXT_MAX + NOISE_KEY_BYTES])
{
	const size_t size = session_message_context(initiation, out);

	memcpy(out + size, ephemeral, NOISE_KEY_BYTES);
	return size + NOISE_KEY_BYTES;
}

static void sign_initiation(const struct trust *trust, const struct session_message *initiation,
			    const struct exchange *exchange, uint8_t signature[SIGNATURE_BYTES])
{
	uint8_t bytes[SESSION_CONTEXT_MAX + NOISE_KEY_BYTES];
	struct noise_keypair ephemeral;

	noise_keypair_set(&ephemeral, exchange->noise.ephemeral);
	signature_make(&trust->own.key, SIGNED_INITIATION, bytes,
		       signed_initiation(initiation, ephemeral.public, bytes), signature);
	explicit_bzero(&ephemeral, sizeof(ephemeral));
}

static bool initiation_is_signed(const struct trust *trust,
				 const struct session_message *initiation,
				 const struct exchange *exchange, const uint8_t *terms, size_t size)
{
	uint8_t bytes[SESSION_CONTEXT_MAX + NOISE_KEY_BYTES];

	return size >= TERMS_BYTES + SIGNATURE_BYTES &&
	       trust_verify(trust, initiation->source, SIGNED_INITIATION, bytes,
			    signed_initiation(initiation, exchange->noise.remote_ephemeral, bytes),
			    terms + size - SIGNATURE_BYTES) != UNPROVEN;
}

/* While the mesh key is being changed the far end may have either, so each gets a message. */
void handshakes_initiate(struct handshakes *self, struct peer *peer, const struct route *route)
{
	uint8_t terms[TERMS_BYTES + SIGNATURE_BYTES],
		body[KEYS_MAX * (NOISE_OVERHEAD + sizeof(terms))];
	struct core_env *env = self->env;
	const struct trust *trust = env->settings.trust;
	const size_t size = trust != NULL ? sizeof(terms) : TERMS_BYTES;
	struct exchange exchange = {.initiator = true,
				    .own = own_terms(env, peer_new_id(env, peer))};
	const struct session_message message = {.source = env->id,
						.route = *route,
						.kind = SESSION_INITIATION,
						.number = env->settings.keys.count,
						.session = exchange.own.session,
						.body = body,
						.size = env->settings.keys.count *
							(NOISE_OVERHEAD + size)};

	if (peer->attempts == NULL)
		peer->attempts = xcalloc(1, sizeof(*peer->attempts));
	terms_write(&exchange.own, terms);
	for (; exchange.part < message.number; exchange.part++) {
		begin(env, &exchange, exchange.part, &message);
		if (trust != NULL)
			sign_initiation(trust, &message, &exchange, terms + TERMS_BYTES);
		noise_write_initiation(&exchange.noise, &self->own, terms, size,
				       body + exchange.part * (NOISE_OVERHEAD + size));
		attempts_add(peer->attempts, &exchange);
	}
	explicit_bzero(&exchange, sizeof(exchange));
	session_message_send(env, self->neighbors, &message);
}

static bool read_terms(struct core_env *env, const struct session_message *message,
		       struct exchange *exchange, const uint8_t *terms, size_t size)
{
	if (!terms_read(&exchange->other, terms, size))
		return env_refuse(env, REFUSED_handshake_malformed);
	return trust_accepts_exchange_key(env->settings.trust, message->source,
					  exchange->noise.remote_static) ||
	       env_refuse(env, REFUSED_handshake_refused);
}

static bool open_initiation(const struct core_env *env, const struct session_message *message,
			    struct exchange *exchange, uint8_t *terms, size_t size)
{
	*exchange = (struct exchange){.own = own_terms(env, 0)};
	for (; exchange->part < message->number; exchange->part++) {
		const uint8_t *part = message->body + exchange->part * (NOISE_OVERHEAD + size);

		for (unsigned int key = 0; key < env->settings.keys.count; key++) {
			begin(env, exchange, key, message);
			if (noise_read_initiation(&exchange->noise, part, terms, size))
				return true;
		}
	}
	return false;
}

static bool read_initiation(struct handshakes *self, const struct session_message *message,
			    struct exchange *exchange, uint8_t *terms, size_t size)
{
	struct core_env *env = self->env;
	struct exchange_guard *guard;
	bool is_signed;

	if (!open_initiation(env, message, exchange, terms, size))
		return env_refuse(env, REFUSED_handshake_forged);
	if (!read_terms(env, message, exchange, terms, size))
		return false;
	is_signed = initiation_is_signed(env->settings.trust, message, exchange, terms, size);
	if (!is_signed)
		exchange->other.flags &= ~TERMS_SIGNS;
	guard = &self->guards[is_signed];
	if (exchange_is_replay(guard, exchange->noise.remote_ephemeral))
		return env_refuse(env, REFUSED_handshake_stale);
	/* A Diffie-Hellman takes about 50 us, so a second's worth can be taken at once. */
	return exchange_is_affordable(guard, env->now_us, 1000) ||
	       env_refuse(env, REFUSED_handshake_rate);
}

/* A forged response shows only after the work, so each node's have a budget of their own. */
static bool read_response(struct handshakes *self, struct peer *peer,
			  const struct session_message *message, struct exchange *exchange,
			  uint8_t *terms, size_t size)
{
	const struct exchange *attempt = NULL;

	if (peer != NULL && peer->attempts != NULL)
		attempt = attempts_find(peer->attempts, message->session, message->number);
	if (attempt == NULL)
		return env_refuse(self->env, REFUSED_handshake_stale);
	if (!budget_take(&peer->responses, self->env->now_us, 1,
			 (struct rate_limit){.per_second = 100, .burst = 100}))
		return env_refuse(self->env, REFUSED_handshake_rate);
	*exchange = *attempt;
	if (!noise_read_response(&exchange->noise, &self->own, message->body, terms, size))
		return env_refuse(self->env, REFUSED_handshake_forged);
	return read_terms(self->env, message, exchange, terms, size);
}

bool handshakes_read(struct handshakes *self, struct peer *peer,
		     const struct session_message *message, struct exchange *exchange)
{
	const bool is_response = message->kind == SESSION_RESPONSE;
	const size_t parts = is_response ? 1 : message->number;
	struct core_env *env = self->env;
	uint8_t terms[FRAME_MAX];
	size_t size;

	if (parts == 0 || parts > KEYS_MAX || message->size / parts < NOISE_OVERHEAD ||
	    (is_response && message->number >= env->settings.keys.count))
		return env_refuse(env, REFUSED_handshake_malformed);
	size = message->size / parts - NOISE_OVERHEAD;
	return is_response ? read_response(self, peer, message, exchange, terms, size)
			   : read_initiation(self, message, exchange, terms, size);
}

static void install(struct core_env *env, struct peer *peer, const struct exchange *exchange)
{
	struct msg msg;

	msg.session = (struct msg_session){
		.node = peer->node,
		.protection = exchange_protection(exchange),
		.cipher = exchange_cipher(exchange),
		.confirmed = exchange->initiator,
		.local_id = exchange->own.session,
		.remote_id = exchange->other.session,
		.basis = {.made_us = env->now_us,
			  .mesh_key = key_fingerprint(exchange->psk),
			  .own_identity = trust_own_fingerprint(env->settings.trust),
			  .remote_flags = exchange->other.flags},
		.heard_us = LONG_AGO,
	};
	memcpy(msg.session.basis.remote_key, exchange->noise.remote_static, NOISE_KEY_BYTES);
	exchange_keys(exchange, msg.session.send_key, msg.session.receive_key);
	peer_add_session(env, peer, msg_finish(&msg, MSG_SESSION));
	explicit_bzero(&msg.session, sizeof(msg.session));
}

/* The data plane gets the keys before the answer, and so before any frame that they seal. */
static bool respond(struct handshakes *self, struct peer *peer,
		    const struct session_message *initiation, struct exchange *exchange)
{
	struct session_message response = session_message_answer(initiation, SESSION_RESPONSE);
	uint8_t terms[TERMS_BYTES], body[NOISE_MESSAGE_BYTES];

	exchange->own.session = peer_new_id(self->env, peer);
	terms_write(&exchange->own, terms);
	if (!noise_write_response(&exchange->noise, &self->own, terms, sizeof(terms), body))
		return env_refuse(self->env, REFUSED_handshake_malformed);
	install(self->env, peer, exchange);
	response.number = exchange->part;
	response.body = body;
	response.size = sizeof(body);
	session_message_send(self->env, self->neighbors, &response);
	return true;
}

bool handshakes_finish(struct handshakes *self, struct peer *peer,
		       const struct session_message *message, struct exchange *exchange)
{
	const bool required = self->env->settings.encryption == ENCRYPTION_REQUIRE;

	if (exchange_protection(exchange) < (required ? PROTECTION_ENCRYPTED : peer->floor))
		return env_refuse(self->env, REFUSED_handshake_weak);
	if (!exchange->initiator)
		return respond(self, peer, message, exchange);
	peer_wipe_attempts(peer);
	install(self->env, peer, exchange);
	return true;
}

void handshakes_send_lost(struct handshakes *self, const struct session_message *unopened)
{
	const struct keyring *keys = &self->env->settings.keys;
	const struct trust *trust = self->env->settings.trust;
	struct session_message lost = session_message_answer(unopened, SESSION_LOST);
	uint8_t context[SESSION_CONTEXT_MAX], body[KEYS_MAX * TAG_BYTES + SIGNATURE_BYTES];
	size_t size;

	lost.number = keys->count;
	lost.body = body;
	size = session_message_context(&lost, context);
	for (unsigned int i = 0; i < keys->count; i++, lost.size += TAG_BYTES)
		auth_tag(keys->keys[i], context, size, body + lost.size);
	if (trust != NULL) {
		signature_make(&trust->own.key, SIGNED_LOST, context, size, body + lost.size);
		lost.size += SIGNATURE_BYTES;
	}
	session_message_send(self->env, self->neighbors, &lost);
}

bool handshakes_check_lost(struct handshakes *self, const struct session_message *message,
			   const struct peer_session *session)
{
	const struct trust *trust = self->env->settings.trust;
	uint8_t tagged[SESSION_CONTEXT_MAX + KEYS_MAX * TAG_BYTES];
	const size_t size = session_message_context(message, tagged);
	const size_t tags = (size_t)message->number * TAG_BYTES;

	if (message->number > KEYS_MAX || message->size < tags)
		return env_refuse(self->env, REFUSED_handshake_malformed);
	memcpy(tagged + size, message->body, tags);
	if (auth_verify(&self->env->settings.keys, tagged, size, message->number) == NULL)
		return env_refuse(self->env, REFUSED_handshake_forged);
	if (session == NULL || session->remote_id != message->session)
		return env_refuse(self->env, REFUSED_handshake_stale);
	if (!(session->basis.remote_flags & TERMS_SIGNS) ||
	    trust_find(trust, message->source) == NULL)
		return true;
	return (message->size >= tags + SIGNATURE_BYTES &&
		trust_verify(trust, message->source, SIGNED_LOST, tagged, size,
			     message->body + tags) != UNPROVEN) ||
	       env_refuse(self->env, REFUSED_handshake_forged);
}

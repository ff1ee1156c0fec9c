#include "controlplane/core/session/handshakes.h"

#include "controlplane/core/identity/trust.h"

#define NOISE_MESSAGE_BYTES (NOISE_OVERHEAD + TERMS_BYTES)

static struct terms own_terms(const struct core_env *env, uint32_t session)
{
	return (struct terms){.session = session,
			      .flags = terms_flags(env->settings.encryption, env->settings.has_aes),
			      .instance = env->announced_instance};
}

static void begin(const struct core_env *env, struct exchange *exchange, unsigned int key,
		  const struct session_message *initiation)
{
	uint8_t context[SESSION_CONTEXT_MAX];

	exchange_begin(exchange, env->settings.keys.keys[key], context,
		       session_message_context(initiation, context), env->settings.random);
}

/* While the mesh key is being changed the far end may have either, so each gets a message. */
void handshakes_initiate(struct handshakes *self, struct peer *peer, const struct route *route)
{
	uint8_t terms[TERMS_BYTES], parts[KEYS_MAX][NOISE_MESSAGE_BYTES];
	struct core_env *env = self->env;
	struct exchange exchange = {.initiator = true,
				    .own = own_terms(env, peer_new_id(env, peer))};
	const struct session_message message = {.source = env->id,
						.route = *route,
						.kind = SESSION_INITIATION,
						.number = env->settings.keys.count,
						.session = exchange.own.session,
						.body = parts[0],
						.size = env->settings.keys.count * sizeof(*parts)};

	if (peer->attempts == NULL)
		peer->attempts = xcalloc(1, sizeof(*peer->attempts));
	terms_write(&exchange.own, terms);
	for (; exchange.part < message.number; exchange.part++) {
		begin(env, &exchange, exchange.part, &message);
		noise_write_initiation(&exchange.noise, &self->own, terms, sizeof(terms),
				       parts[exchange.part]);
		attempts_add(peer->attempts, &exchange);
	}
	explicit_bzero(&exchange, sizeof(exchange));
	session_message_send(env, self->neighbors, &message);
}

/* A Diffie-Hellman takes about 50 us, so the control plane can take a second's worth at once. */
static bool is_affordable(struct handshakes *self)
{
	return exchange_is_affordable(&self->guard, self->env->now_us, 1000) ||
	       env_refuse(self->env, REFUSED_handshake_rate);
}

static bool read_initiation(struct handshakes *self, const struct session_message *message,
			    struct exchange *exchange, uint8_t *terms, size_t size)
{
	struct core_env *env = self->env;

	*exchange = (struct exchange){.own = own_terms(env, 0)};
	for (; exchange->part < message->number; exchange->part++) {
		const uint8_t *part = message->body + exchange->part * (NOISE_OVERHEAD + size);

		for (unsigned int key = 0; key < env->settings.keys.count; key++) {
			begin(env, exchange, key, message);
			if (!noise_read_initiation(&exchange->noise, part, terms, size))
				continue;
			if (exchange_is_replay(&self->guard, exchange->noise.remote_ephemeral,
					       env->now_us))
				return env_refuse(env, REFUSED_handshake_stale);
			return is_affordable(self);
		}
	}
	return env_refuse(env, REFUSED_handshake_forged);
}

static bool read_response(struct handshakes *self, const struct peer *peer,
			  const struct session_message *message, struct exchange *exchange,
			  uint8_t *terms, size_t size)
{
	const struct exchange *attempt = NULL;

	if (peer != NULL && peer->attempts != NULL)
		attempt = attempts_find(peer->attempts, message->session, message->number);
	if (attempt == NULL)
		return env_refuse(self->env, REFUSED_handshake_stale);
	*exchange = *attempt;
	return is_affordable(self) &&
	       (noise_read_response(&exchange->noise, &self->own, message->body, terms, size) ||
		env_refuse(self->env, REFUSED_handshake_forged));
}

bool handshakes_read(struct handshakes *self, const struct peer *peer,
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
	if (is_response ? !read_response(self, peer, message, exchange, terms, size)
			: !read_initiation(self, message, exchange, terms, size))
		return false;
	if (!terms_read(&exchange->other, terms, size))
		return env_refuse(env, REFUSED_handshake_malformed);
	return trust_accepts_exchange_key(env->settings.trust, message->source,
					  exchange->noise.remote_static) ||
	       env_refuse(env, REFUSED_handshake_refused);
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
	};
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

bool handshakes_check_lost(struct handshakes *self, const struct session_message *message)
{
	uint8_t tagged[SESSION_CONTEXT_MAX + KEYS_MAX * TAG_BYTES];
	const size_t size = session_message_context(message, tagged);
	const size_t tags = (size_t)message->number * TAG_BYTES;

	if (message->number > KEYS_MAX || message->size < tags)
		return env_refuse(self->env, REFUSED_handshake_malformed);
	memcpy(tagged + size, message->body, tags);
	return auth_verify(&self->env->settings.keys, tagged, size, message->number) ||
	       env_refuse(self->env, REFUSED_handshake_forged);
}

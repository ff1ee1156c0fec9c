#include "dataplane/tunnel/handshake.h"

#define PROLOGUE "braid tunnel 1"

enum {
	DERIVE_SHARED = 1,
	DERIVE_SCREEN = 2,
};

void tunnel_keys_derive(struct tunnel_keys *keys, const struct msg_tunnel_keys *given)
{
	*keys = (struct tunnel_keys){.count = given->count, .encryption = given->encryption};
	for (unsigned int i = 0; i < keys->count; i++) {
		struct tunnel_key *key = &keys->keys[i];

		crypto_kdf_derive_from_key(key->shared, sizeof(key->shared), DERIVE_SHARED,
					   TUNNEL_KEY_CONTEXT, given->keys[i]);
		crypto_kdf_derive_from_key(key->screen, sizeof(key->screen), DERIVE_SCREEN,
					   TUNNEL_KEY_CONTEXT, given->keys[i]);
	}
}

bool tunnel_keys_hold(const struct tunnel_keys *keys, const struct tunnel_key *key)
{
	for (unsigned int i = 0; i < keys->count; i++)
		if (sodium_memcmp(&keys->keys[i], key, sizeof(*key)) == 0)
			return true;
	return false;
}

static void make_tag(const struct tunnel_key *key, const struct tunnel_handshake *datagram,
		     uint8_t tag[crypto_shorthash_BYTES])
{
	crypto_shorthash(tag, (const uint8_t *)datagram, offsetof(struct tunnel_handshake, tag),
			 key->screen);
}

const struct tunnel_key *handshake_screen(const struct tunnel_keys *keys,
					  const struct tunnel_handshake *datagram)
{
	uint8_t tag[crypto_shorthash_BYTES];

	for (unsigned int i = 0; i < keys->count; i++) {
		make_tag(&keys->keys[i], datagram, tag);
		if (sodium_memcmp(tag, datagram->tag, sizeof(tag)) == 0)
			return &keys->keys[i];
	}
	return NULL;
}

static void begin(struct exchange *exchange)
{
	noise_begin(&exchange->noise, exchange->key.shared, PROLOGUE, strlen(PROLOGUE));
	randombytes_buf(exchange->noise.ephemeral, sizeof(exchange->noise.ephemeral));
}

static bool terms_are_sound(const struct tunnel_terms *terms)
{
	return be32toh(terms->session_be) <= SESSION_ID_MAX && terms->node_be != 0 &&
	       be16toh(terms->node_be) <= NODE_ID_MAX && terms->port != 0;
}

void handshake_write_initiation(struct exchange *exchange, const struct noise_keypair *own,
				struct tunnel_handshake *datagram)
{
	begin(exchange);
	datagram->label_be = tunnel_label_be(TUNNEL_INITIATION, be32toh(exchange->own.session_be));
	noise_write_initiation(&exchange->noise, own, (const uint8_t *)&exchange->own,
			       sizeof(exchange->own), datagram->message);
	make_tag(&exchange->key, datagram, datagram->tag);
}

bool handshake_read_initiation(struct exchange *exchange, const struct tunnel_handshake *datagram)
{
	begin(exchange);
	return noise_read_initiation(&exchange->noise, datagram->message,
				     (uint8_t *)&exchange->other, sizeof(exchange->other)) &&
	       terms_are_sound(&exchange->other);
}

bool handshake_write_response(struct exchange *exchange, const struct noise_keypair *own,
			      struct tunnel_handshake *datagram)
{
	datagram->label_be = tunnel_label_be(TUNNEL_RESPONSE, be32toh(exchange->other.session_be));
	if (!noise_write_response(&exchange->noise, own, (const uint8_t *)&exchange->own,
				  sizeof(exchange->own), datagram->message))
		return false;
	make_tag(&exchange->key, datagram, datagram->tag);
	return true;
}

bool handshake_read_response(struct exchange *exchange, const struct noise_keypair *own,
			     const struct tunnel_handshake *datagram)
{
	return noise_read_response(&exchange->noise, own, datagram->message,
				   (uint8_t *)&exchange->other, sizeof(exchange->other)) &&
	       terms_are_sound(&exchange->other);
}

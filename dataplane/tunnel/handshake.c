#include "dataplane/tunnel/handshake.h"

#define PROLOGUE "braid tunnel 1"

enum {
	DERIVE_SHARED = 1,
	DERIVE_TAGGING = 2,
};

void tunnel_keys_derive(struct tunnel_keys *keys, const struct msg_tunnel_keys *given)
{
	*keys = (struct tunnel_keys){.count = given->count, .encryption = given->encryption};
	for (unsigned int i = 0; i < keys->count; i++) {
		struct tunnel_key *key = &keys->keys[i];

		crypto_kdf_derive_from_key(key->shared, sizeof(key->shared), DERIVE_SHARED,
					   TUNNEL_KEY_CONTEXT, given->keys[i]);
		crypto_kdf_derive_from_key(key->tagging, sizeof(key->tagging), DERIVE_TAGGING,
					   TUNNEL_KEY_CONTEXT, given->keys[i]);
	}
}

bool tunnel_keys_hold(const struct tunnel_keys *keys, const uint8_t shared[NOISE_KEY_BYTES])
{
	for (unsigned int i = 0; i < keys->count; i++)
		if (sodium_memcmp(keys->keys[i].shared, shared, NOISE_KEY_BYTES) == 0)
			return true;
	return false;
}

static void make_tag(const struct tunnel_key *key, const struct tunnel_handshake *datagram,
		     uint8_t tag[crypto_shorthash_BYTES])
{
	crypto_shorthash(tag, (const uint8_t *)datagram, offsetof(struct tunnel_handshake, tag),
			 key->tagging);
}

const struct tunnel_key *handshake_find_key(const struct tunnel_keys *keys,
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

static struct tunnel_terms terms_to_wire(const struct terms *terms)
{
	return (struct tunnel_terms){htobe32(terms->session), htobe16(terms->node), terms->port,
				     terms->flags};
}

static bool terms_from_wire(struct terms *terms, const struct tunnel_terms *wire)
{
	*terms = (struct terms){be32toh(wire->session_be), wire->flags, be16toh(wire->node_be),
				wire->port};
	return terms->session <= SESSION_ID_MAX && terms->node != 0 && terms->node <= NODE_ID_MAX &&
	       terms->port != 0;
}

void handshake_write_initiation(struct exchange *exchange, const struct tunnel_key *key,
				const struct noise_keypair *own, struct tunnel_handshake *datagram)
{
	const struct tunnel_terms terms = terms_to_wire(&exchange->own);

	exchange->initiator = true;
	exchange_begin(exchange, key->shared, PROLOGUE, strlen(PROLOGUE), randombytes_buf);
	datagram->label_be = tunnel_label_be(TUNNEL_INITIATION, exchange->own.session);
	noise_write_initiation(&exchange->noise, own, (const uint8_t *)&terms, sizeof(terms),
			       datagram->message);
	make_tag(key, datagram, datagram->tag);
}

bool handshake_read_initiation(struct exchange *exchange, const struct tunnel_key *key,
			       const struct tunnel_handshake *datagram)
{
	struct tunnel_terms terms;

	exchange_begin(exchange, key->shared, PROLOGUE, strlen(PROLOGUE), randombytes_buf);
	return noise_read_initiation(&exchange->noise, datagram->message, (uint8_t *)&terms,
				     sizeof(terms)) &&
	       terms_from_wire(&exchange->other, &terms);
}

bool handshake_write_response(struct exchange *exchange, const struct tunnel_key *key,
			      const struct noise_keypair *own, struct tunnel_handshake *datagram)
{
	const struct tunnel_terms terms = terms_to_wire(&exchange->own);

	datagram->label_be = tunnel_label_be(TUNNEL_RESPONSE, exchange->other.session);
	if (!noise_write_response(&exchange->noise, own, (const uint8_t *)&terms, sizeof(terms),
				  datagram->message))
		return false;
	make_tag(key, datagram, datagram->tag);
	return true;
}

bool handshake_read_response(struct exchange *exchange, const struct noise_keypair *own,
			     const struct tunnel_handshake *datagram)
{
	struct tunnel_terms terms;

	return noise_read_response(&exchange->noise, own, datagram->message, (uint8_t *)&terms,
				   sizeof(terms)) &&
	       terms_from_wire(&exchange->other, &terms);
}

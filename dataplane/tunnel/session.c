#include "dataplane/tunnel/session.h"

#include "common/base/counter.h"

struct nonce {
	uint32_t zero;
	struct wire_tunnel header;
	uint16_t size_be; /* no part of it, but the associated data of TUNNEL_SEALED */
} __attribute__((packed));

struct tunnel_session *tunnel_session_create(const struct exchange *exchange, int64_t now_us)
{
	const enum cipher cipher = exchange_cipher(exchange);
	struct tunnel_session *session = xcalloc_lines(sizeof(*session));
	uint8_t secrets[2][NOISE_KEY_BYTES];

	exchange_keys(exchange, secrets[0], secrets[1]);
	cipher_key_set(&session->send_key, cipher, secrets[0]);
	cipher_key_set(&session->receive_key, cipher, secrets[1]);
	sodium_memzero(secrets, sizeof(secrets));
	session->id = exchange->own.session;
	session->remote_id = exchange->other.session;
	session->readable = exchange_protection(exchange) != PROTECTION_ENCRYPTED;
	session->takes_sealed = !session->readable &&
				(exchange->own.flags & exchange->other.flags & TERMS_TAKES_SEALED);
	session->remote_mac = tunnel_mac(exchange->other.node, exchange->other.port);
	memcpy(session->psk, exchange->psk, sizeof(session->psk));
	memcpy(session->instance, exchange->noise.remote_static, sizeof(session->instance));
	session->made_us = session->heard_us = now_us;
	session->outdated_us = session->replaced_us = NEVER;
	return session;
}

bool tunnel_session_needs_renewal(const struct tunnel_session *session, int64_t now_us)
{
	return session->outdated_us != NEVER || session->given_up ||
	       now_us - session->made_us >= TUNNEL_RENEW_US ||
	       MAX(LOAD(session->sent), LOAD(session->received)) >= KEY_PACKETS_MAX;
}

/* The header is authenticated by being the nonce. */
static struct cipher_job job_for(const struct tunnel_session *session, const struct nonce *nonce,
				 uint8_t *datagram, size_t text_size)
{
	uint8_t *text = datagram + sizeof(struct wire_tunnel);
	const size_t readable_size = session->readable ? text_size : 0;
	const size_t head = MIN(text_size, TUNNEL_SEALED_HEAD);

	if (datagram[0] == TUNNEL_SEALED && session->takes_sealed)
		return (struct cipher_job){nonce, &nonce->size_be, sizeof(nonce->size_be), text,
					   head,  text_size - head};
	return (struct cipher_job){nonce, text, readable_size, text + readable_size,
				   text_size - readable_size};
}

bool tunnel_session_encrypt(struct tunnel_session *session, enum tunnel_kind kind, const void *text,
			    size_t size, uint8_t *datagram)
{
	const uint64_t counter = COUNT_SHARED(session->sent, 1);
	const struct nonce nonce = {
		0, {tunnel_label_be(kind, session->remote_id), htobe32(counter)}, htobe16(size)};

	if (counter > UINT32_MAX)
		return false;
	*(struct wire_tunnel *)datagram = nonce.header;
	memcpy(datagram + sizeof(nonce.header), text, size);
	cipher_encrypt(&session->send_key, job_for(session, &nonce, datagram, size));
	return true;
}

enum drop tunnel_session_decrypt(struct tunnel_session *session, uint8_t *datagram, size_t size,
				 bool *newest)
{
	const struct nonce nonce = {0, *(const struct wire_tunnel *)datagram,
				    htobe16(size - TUNNEL_OVERHEAD)};
	const uint64_t counter = be32toh(nonce.header.counter_be);

	if (!cipher_decrypt(&session->receive_key,
			    job_for(session, &nonce, datagram, size - TUNNEL_OVERHEAD)))
		return DROP_tunnel_stranger;
	if (!replay_wide_accept(&session->window, counter, true))
		return DROP_tunnel_replayed;
	*newest = counter >= LOAD(session->received);
	if (*newest)
		STORE(session->received, counter + 1);
	return DROP_NONE;
}

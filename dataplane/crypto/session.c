#include "dataplane/crypto/session.h"

#include "dataplane/base/rcu.h"

#include <sys/mman.h>

static void add_receive_key(struct session *session, uint8_t epoch)
{
	struct cipher_key *key = &session->receive_keys[epoch % EPOCHS_HELD];

	cipher_key_ratchet(key, session->cipher, session->receive_chain);
	key->epoch = epoch;
	STORE_RELEASE(session->receiving[epoch % EPOCHS_HELD], key);
}

static void add_send_key(struct session *session, uint8_t epoch)
{
	struct cipher_key *key = &session->send_keys[epoch % ARRAY_SIZE(session->send_keys)];

	cipher_key_ratchet(key, session->cipher, session->send_chain);
	key->epoch = epoch;
	STORE_RELEASE(session->sending, key);
}

/* A mapping of its own keeps it out of dumps, and lanes that are never used cost no memory. */
struct session *session_create(const struct msg_session *keys)
{
	struct session *session;

	if (keys->cipher == CIPHER_AES_256_GCM && cipher_library == NULL)
		return NULL;
	session = mmap(NULL, sizeof(*session), PROT_READ | PROT_WRITE,
		       MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
	if (session == MAP_FAILED)
		return NULL;
	madvise(session, sizeof(*session), MADV_DONTDUMP);
	madvise(session, sizeof(*session), MADV_NOHUGEPAGE);
	session->local_id = keys->local_id;
	session->remote_id = keys->remote_id;
	session->protection = keys->protection;
	session->cipher = keys->cipher;
	session->confirmed = keys->confirmed;
	session->heard_us = session->reported_us = LONG_AGO;
	memcpy(session->send_chain, keys->send_key, SESSION_KEY_BYTES);
	memcpy(session->receive_chain, keys->receive_key, SESSION_KEY_BYTES);
	add_send_key(session, 0);
	for (uint8_t epoch = 0; epoch < EPOCHS_HELD - 1; epoch++)
		add_receive_key(session, epoch);
	return session;
}

void session_destroy(struct session *session)
{
	sodium_memzero(session, offsetof(struct session, lanes));
	munmap(session, sizeof(*session));
}

static void ratchet_sending(struct session *session)
{
	struct cipher_key *spent = session->sending;
	uint64_t sent = 0;

	for (unsigned int lane = 0; lane < SEAL_LANES; lane++)
		sent += LOAD(session->lanes[lane].counter);
	if (sent - session->epoch_began < KEY_PACKETS_MAX)
		return;
	session->epoch_began = sent;
	add_send_key(session, spent->epoch + 1);
	rcu_synchronize();
	sodium_memzero(spent, sizeof(*spent));
}

void session_ratchet(struct session *session)
{
	ratchet_sending(session);
	while ((int8_t)(LOAD(session->epoch_heard) - session->epoch) > 0) {
		const uint8_t furthest = session->epoch + EPOCHS_HELD - 1;

		STORE_RELEASE(session->receiving[furthest % EPOCHS_HELD], NULL);
		rcu_synchronize();
		add_receive_key(session, furthest);
		STORE(session->epoch, session->epoch + 1);
	}
}

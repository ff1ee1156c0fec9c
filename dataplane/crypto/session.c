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
	session->basis = keys->basis;
	session->heard_us = session->reported_us = LONG_AGO;
	memcpy(session->send_chain, keys->send_key, SESSION_KEY_BYTES);
	memcpy(session->receive_chain, keys->receive_key, SESSION_KEY_BYTES);
	add_send_key(session, 0);
	for (uint8_t epoch = 0; epoch < EPOCHS_HELD - 1; epoch++)
		add_receive_key(session, epoch);
	return session;
}

void session_destroy(void *session)
{
	sodium_memzero(session, offsetof(struct session, lanes));
	munmap(session, sizeof(struct session));
}

static bool sending_is_due(struct session *session)
{
	uint64_t sent = 0;

	for (unsigned int lane = 0; lane < SEAL_LANES; lane++)
		sent += LOAD(session->lanes[lane].counter);
	if (sent - session->epoch_began < KEY_PACKETS_MAX)
		return false;
	session->epoch_began = sent;
	return true;
}

/* No worker is using the keys that session_ratchet() withdrew. */
static void finish_ratchet(void *context)
{
	struct session *session = context;

	sodium_memzero(&session->send_keys[session->sending == session->send_keys],
		       sizeof(struct cipher_key));
	for (; session->epochs_withdrawn > 0; session->epochs_withdrawn--) {
		add_receive_key(session, session->epoch + EPOCHS_HELD - 1);
		STORE(session->epoch, session->epoch + 1);
	}
	session->is_ratcheting = false;
}

void session_ratchet(struct session *session)
{
	const int8_t behind = (int8_t)(LOAD(session->epoch_heard) - session->epoch);
	bool sends_anew;

	if (session->is_ratcheting)
		return;
	sends_anew = sending_is_due(session);
	if (sends_anew)
		add_send_key(session, session->sending->epoch + 1);
	session->epochs_withdrawn = MAX(behind, 0);
	for (int i = 0; i < behind; i++)
		STORE_RELEASE(
			session->receiving[(session->epoch + EPOCHS_HELD - 1 + i) % EPOCHS_HELD],
			NULL);
	session->is_ratcheting = sends_anew || behind > 0;
	if (session->is_ratcheting)
		rcu_call(MAIN_THREAD, finish_ratchet, session);
}

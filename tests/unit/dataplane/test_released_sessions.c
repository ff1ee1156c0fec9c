/* What release 34ceba7 encrypted, under keys that were recorded with it. */
#include "dataplane/crypto/frame.h"
#include "dataplane/tunnel/session.h"
#include "tests/unit/base/released.h"

static void open_sealed(const char *name, const char *key_name, enum cipher cipher)
{
	struct msg_session keys = {.protection = PROTECTION_ENCRYPTED, .cipher = cipher};
	uint8_t frame[FRAME_MAX];
	struct wire_header *header = (void *)(frame + sizeof(struct ethernet));
	struct session *session;

	assert_int_equal(released_frame("34ceba7", key_name, frame), SESSION_KEY_BYTES);
	memcpy(keys.receive_key, frame, SESSION_KEY_BYTES);
	session = session_create(&keys);
	released_frame("34ceba7", name, frame);
	assert_int_equal(frame_accept(header, session, false), DROP_NONE);
	header = frame_remove_seal(header);
	assert_int_equal(header->payload_type, PAYLOAD_IPV4);
	assert_memory_equal((uint8_t *)wire_payload(header) + 12,
			    ((uint8_t[]){198, 18, 1, 2, 198, 18, 2, 2}), 8);
	session_destroy(session);
}

TEST(its_sealed_frames_open)
{
	assert_int_equal(cipher_init(&(struct error){0}), 0);
	open_sealed("sealed-chacha", "sealed-chacha-key", CIPHER_CHACHA20_POLY1305);
	if (cipher_library != NULL)
		open_sealed("sealed-aes", "sealed-aes-key", CIPHER_AES_256_GCM);
}

TEST(its_tunnels_datagram_opens)
{
	static struct tunnel_session session;
	uint8_t datagram[FRAME_MAX];
	size_t size;
	bool newest;

	released_frame("34ceba7", "tunnel-pong-key", datagram);
	cipher_key_set(&session.receive_key, CIPHER_CHACHA20_POLY1305, datagram);
	size = released_frame("34ceba7", "tunnel-pong", datagram);
	assert_int_equal(tunnel_session_decrypt(&session, datagram, size, &newest), DROP_NONE);
	assert_int_equal(datagram[sizeof(struct wire_tunnel)], SIGNAL_PONG);
}

RUN(T(its_sealed_frames_open), T(its_tunnels_datagram_opens))

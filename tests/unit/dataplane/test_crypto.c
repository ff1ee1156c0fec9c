/* The ciphers against published vectors, and the ratchet. */
#include "dataplane/crypto/frame.h"
#include "tests/unit/base/one_worker.h"
#include "tests/unit/base/unit.h"

struct bytes {
	uint8_t data[160];
	size_t size;
};

static struct bytes from_hex(const char *text)
{
	struct bytes bytes;

	assert_int_equal(sodium_hex2bin(bytes.data, sizeof(bytes.data), text, strlen(text), NULL,
					&bytes.size, NULL),
			 0);
	return bytes;
}

static void check_vector(enum cipher cipher, struct bytes secret, struct bytes nonce,
			 struct bytes associated, struct bytes plain, struct bytes sealed)
{
	struct bytes text = plain;
	const struct cipher_job job = {nonce.data, associated.data, associated.size, text.data,
				       plain.size};
	struct cipher_key key;

	cipher_key_set(&key, cipher, secret.data);
	cipher_encrypt(&key, job);
	assert_memory_equal(text.data, sealed.data, sealed.size);
	assert_true(cipher_decrypt(&key, job));
	assert_memory_equal(text.data, plain.data, plain.size);
	for (size_t bit = 0; bit < 8 * sealed.size; bit++) {
		text = sealed;
		text.data[bit / 8] ^= 1 << bit % 8;
		assert_false(cipher_decrypt(&key, job));
	}
}

/* McGrew and Viega, "The Galois/Counter Mode of Operation", test case 16 */
TEST(aes_256_gcm_gives_the_published_vector)
{
	assert_int_equal(cipher_init(&(struct error){0}), 0);
	if (!cpu_has_aes())
		skip();
	check_vector(CIPHER_AES_256_GCM,
		     from_hex("feffe9928665731c6d6a8f9467308308feffe9928665731c6d6a8f9467308308"),
		     from_hex("cafebabefacedbaddecaf888"),
		     from_hex("feedfacedeadbeeffeedfacedeadbeefabaddad2"),
		     from_hex("d9313225f88406e5a55909c5aff5269a86a7a9531534f7da2e4c303d8a318a72"
			      "1c3c0c95956809532fcf0e2449a6b525b16aedf5aa0de657ba637b39"),
		     from_hex("522dc1f099567d07f47f37a32a84427d643a8cdcbfe5c0c97598a2bd2555d1aa"
			      "8cb08e48590dbb3da7b08b1056828838c5f61e6393ba7a0abcc9f662"
			      "76fc6ece0f4e1768cddf8853bb2d551b"));
}

/* RFC 8439, section 2.8.2 */
TEST(chacha20_poly1305_gives_the_published_vector)
{
	check_vector(
		CIPHER_CHACHA20_POLY1305,
		from_hex("808182838485868788898a8b8c8d8e8f909192939495969798999a9b9c9d9e9f"),
		from_hex("070000004041424344454647"), from_hex("50515253c0c1c2c3c4c5c6c7"),
		(struct bytes){"Ladies and Gentlemen of the class of '99: If I could offer you "
			       "only one tip for the future, sunscreen would be it.",
			       114},
		from_hex("d31a8d34648e60db7b86afbc53ef7ec2a4aded51296e08fea9e2b5a736ee62d6"
			 "3dbea45e8ca9671282fafb69da92728b1a71de0a9e060b2905d6a5b67ecd3b36"
			 "92ddbd7f2d778b8c9803aee328091b58fab324e4fad675945585808b4831d7bc"
			 "3ff4def08e4b7a9de576d26586cec64b6116"
			 "1ae10b594f09e26a7e902ecbd0600691"));
}

struct test_frame {
	uint8_t data[WIRE_HEADER_SIZE(1) + SEAL_OVERHEAD + 8];
};

/* On the last lane, after which a whole epoch's packets have gone by. */
static struct test_frame seal_and_ratchet(struct session *sender)
{
	uint64_t *counter = &sender->lanes[SEAL_LANES - 1].counter;
	struct test_frame frame = {0};
	struct wire_header *header = (void *)frame.data;

	wire_build(header, PAYLOAD_SEALED, 1, &(struct route){1, {{2}}});
	header->payload_length_be = htobe16(SEAL_OVERHEAD + 8);
	((struct wire_seal *)wire_payload(header))->sequence_be = htobe64(
		(uint64_t)((SEAL_LANES - 1) << 8 | sender->sending->epoch) << SEAL_COUNTER_BITS |
		*counter);
	frame_seal(header, sender->sending, sender->protection);
	*counter += KEY_PACKETS_MAX + 32;
	session_ratchet(sender);
	rcu_reclaim(MAIN_THREAD, 0);
	return frame;
}

static enum drop receive(struct session *receiver, struct test_frame frame)
{
	struct wire_header *header = (void *)frame.data;
	const enum drop fault = frame_accept(header, receiver, false);

	if (fault == DROP_NONE)
		receiver->epoch_heard = seal_epoch(wire_payload(header));
	session_ratchet(receiver);
	rcu_reclaim(MAIN_THREAD, 0);
	return fault;
}

TEST(the_receiver_follows_the_ratchet_over_a_lost_epoch_and_forgets_old_keys)
{
	struct session *sender = session_create(
		&(struct msg_session){.protection = PROTECTION_ENCRYPTED, .send_key = {1}});
	struct session *receiver = session_create(
		&(struct msg_session){.protection = PROTECTION_ENCRYPTED, .receive_key = {1}});

	one_worker_start();
	/* Far enough for the epoch's number to wrap. */
	for (unsigned int i = 0; i < 100; i++) {
		const struct test_frame oldest = seal_and_ratchet(sender);
		const struct test_frame late = seal_and_ratchet(sender);
		const struct test_frame newest = seal_and_ratchet(sender);

		assert_int_equal(receive(receiver, oldest), DROP_NONE);
		assert_int_equal(receive(receiver, newest), DROP_NONE);
		assert_int_equal(receive(receiver, oldest), DROP_forged);
		assert_int_equal(receive(receiver, late), DROP_NONE);
		assert_int_equal(receive(receiver, late), DROP_replayed);
	}
	assert_int_equal(sender->sending->epoch, 300 % 256);
	session_destroy(sender);
	session_destroy(receiver);
}

RUN(T(aes_256_gcm_gives_the_published_vector), T(chacha20_poly1305_gives_the_published_vector),

    T(the_receiver_follows_the_ratchet_over_a_lost_epoch_and_forgets_old_keys))

/* When tunnels shake hands, keep alive and move, in virtual time. */
#include "tests/unit/base/tunnel_ends.h"
#include "tests/unit/base/unit.h"

#define HOUR (3600 * SEC)
#define TEXT "attack at dawn"

static struct end *hub, *spoke;

static struct tunnel_peer *peer_of(const struct end *end)
{
	return tunnel_peers_next(&end->peers, NULL);
}

static struct datagram encrypted(const struct end *end)
{
	struct datagram datagram = {.size = sizeof(TEXT) + TUNNEL_OVERHEAD};

	tunnel_session_encrypt(peer_of(end)->session, TUNNEL_FRAME, TEXT, sizeof(TEXT),
			       datagram.data);
	return datagram;
}

/* Both send a frame at every step. Returns how many were lost. */
static unsigned int talk(int64_t for_us)
{
	const unsigned int before = hub->frames + spoke->frames;
	unsigned int sent = 0;

	for (int64_t us = 0; us < for_us; us += STEP_US, sent += 2) {
		for (struct end *end = hub; end <= spoke; end++) {
			struct tunnel_peer *peer = peer_of(end);

			if (peer == NULL)
				continue;
			end_send(end, peer->path, encrypted(end).data,
				 sizeof(TEXT) + TUNNEL_OVERHEAD);
			peer->tx_datagrams++;
		}
		net_run(STEP_US);
	}
	net_run(net.delay_us);
	return sent - (hub->frames + spoke->frames - before);
}

static void connect_two(void)
{
	net_reset();
	hub = end_start(1, 1, 0);
	spoke = end_start(2, 2, 1);
	net_run(SEC);
	assert_int_equal(talk(SEC), 0);
}

TEST(an_idle_tunnel_keeps_its_mapping_for_less_than_a_megabyte_a_day)
{
	connect_two();
	net.bytes = 0;
	for (int64_t us = 0; us < 2 * HOUR; us += 25 * SEC) {
		const uint64_t before = peer_of(hub)->rx_bytes;

		net_run(25 * SEC);
		assert_true(peer_of(hub)->rx_bytes > before);
	}
	assert_in_range(net.bytes * 12, 1, 600000);
	assert_in_range(net.handshakes, 2, 3);
}

TEST(a_sealed_frame_has_its_head_and_its_length_protected_and_no_more)
{
	const uint8_t frame[200] = {0}, *text;
	struct datagram sent = {.size = sizeof(frame) + TUNNEL_OVERHEAD}, changed;

	connect_two();
	tunnel_session_encrypt(peer_of(spoke)->session, TUNNEL_SEALED, frame, sizeof(frame),
			       sent.data);
	text = sent.data + sizeof(struct wire_tunnel);
	assert_memory_not_equal(text + TUNNEL_SEALED_HEAD - 8, frame, 8);
	assert_memory_equal(text + TUNNEL_SEALED_HEAD, frame, sizeof(frame) - TUNNEL_SEALED_HEAD);
	for (size_t at = 0; at < sizeof(struct wire_tunnel) + TUNNEL_SEALED_HEAD; at++) {
		changed = sent;
		changed.data[at] ^= at == 0 ? TUNNEL_SEALED ^ TUNNEL_FRAME : 1;
		assert_int_equal(end_receive(hub, changed.data, sent.size, &spoke->place),
				 DROP_tunnel_stranger);
	}
	changed = sent;
	memmove(changed.data + 100, changed.data + 101, sent.size - 101);
	assert_int_equal(end_receive(hub, changed.data, sent.size - 1, &spoke->place),
			 DROP_tunnel_stranger);
	assert_int_equal(end_receive(hub, sent.data, sent.size, &spoke->place), DROP_NONE);
	assert_int_equal(end_receive(hub, sent.data, sent.size, &spoke->place),
			 DROP_tunnel_replayed);
}

TEST(a_busy_tunnel_sends_nothing_of_its_own)
{
	uint64_t before;

	connect_two();
	before = peer_of(spoke)->signal_bytes + peer_of(hub)->signal_bytes;
	assert_int_equal(talk(120 * SEC), 0);
	assert_int_equal(peer_of(spoke)->signal_bytes + peer_of(hub)->signal_bytes, before);
	assert_int_equal(net.handshakes, 1);
}

TEST(dialling_in_vain_is_cheap_and_says_so)
{
	struct error error;

	connect_two();
	net.cut = true;
	net.bytes = 0;
	net_run(HOUR);
	assert_in_range(net.bytes * 24, 1, 2000000);
	assert_int_equal(hub->peers.count + spoke->peers.count, 0);
	assert_int_equal(dial_find_fault(&spoke->dial, net.now_us, &error), -1);
	assert_non_null(strstr(error.text, "the hub does not answer"));
	net.cut = false;
	net_run(9 * SEC);
	assert_int_equal(talk(SEC), 0);
}

TEST(an_answer_counts_after_later_attempts)
{
	net_reset();
	net.delay_us = 1500 * MSEC;
	hub = end_start(1, 1, 0);
	spoke = end_start(2, 2, 1);
	net_run(5 * SEC);
	assert_int_equal(talk(SEC), 0);
}

TEST(only_the_newest_fresh_datagram_moves_a_peer)
{
	struct tunnel_path elsewhere;
	struct datagram older, newer;

	connect_two();
	elsewhere = spoke->place;
	elsewhere.port_be++;
	older = encrypted(spoke);
	newer = encrypted(spoke);
	assert_int_equal(end_receive(hub, newer.data, newer.size, &spoke->place), DROP_NONE);
	assert_int_equal(end_receive(hub, newer.data, newer.size, &elsewhere),
			 DROP_tunnel_replayed);
	assert_int_equal(end_receive(hub, older.data, older.size, &elsewhere), DROP_NONE);
	assert_int_equal(peer_of(hub)->moves, 0);
	spoke->place = elsewhere;
	assert_in_range(talk(SEC), 0, 1);
	assert_int_equal(peer_of(hub)->moves, 1);
}

TEST(either_end_may_restart)
{
	connect_two();
	hub = end_start(1, 1, 0);
	talk(2 * SEC);
	assert_int_equal(talk(SEC), 0);
	spoke = end_start(2, 2, 1);
	talk(2 * SEC);
	assert_int_equal(talk(SEC), 0);
}

TEST(a_spoke_that_is_not_heard_dials_another_address)
{
	struct tunnel_peer *peer;

	connect_two();
	hub->deaf = true;
	end_start(3, 3, 0);
	spoke->dial.found.addresses[spoke->dial.found.count++] = net.ends[3].place.remote;
	talk(6 * SEC);
	peer = tunnel_peers_find(&spoke->peers, &net.ends[3].peers.mac);
	assert_non_null(peer);
}

TEST(a_running_peer_keeps_its_place_against_a_twin)
{
	connect_two();
	end_start(3, 2, 1);
	assert_int_equal(talk(30 * SEC), 0);
	assert_int_equal(net.ends[3].peers.count, 0);
}

TEST(two_that_dial_each_other_have_one_tunnel)
{
	net_reset();
	hub = end_start(1, 1, 2);
	spoke = end_start(2, 2, 1);
	net_run(SEC);
	assert_int_equal(talk(30 * SEC), 0);
	net_run(HOUR + 60 * SEC);
	assert_int_equal(talk(30 * SEC), 0);
	assert_int_equal(hub->peers.count + spoke->peers.count, 2);
}

TEST(a_worn_session_is_replaced_without_loss)
{
	connect_two();
	peer_of(hub)->session->sent = 1 << 24;
	assert_int_equal(talk(30 * SEC), 0);
	assert_int_equal(net.handshakes, 2);
}

TEST(a_replaced_session_ends_after_three_minutes_although_it_is_still_used)
{
	struct tunnel_session *old;
	int seconds = 0;
	uint32_t id;

	connect_two();
	talk(20 * SEC);
	id = peer_of(hub)->session->id;
	peer_of(hub)->session->sent = 1 << 24;
	for (int i = 0; i < 300 && (old = tunnel_peers_session(&hub->peers, id)) != NULL; i++) {
		seconds += old != peer_of(hub)->session;
		old->received++;
		assert_int_equal(talk(SEC), 0);
	}
	assert_in_range(seconds, 170, 180);
}

TEST(the_key_changes_without_loss_in_any_order)
{
	for (int order = 0; order < 4; order++) {
		connect_two();
		for (int step = 0; step < 4; step++) {
			struct end *end = (order >> step / 2 ^ step) & 1 ? hub : spoke;

			end_set_keys(end, 2, step < 2, ENCRYPTION_PREFER);
			assert_int_equal(talk(10 * SEC), 0);
		}
	}
	end_set_keys(hub, 3, 0, ENCRYPTION_PREFER);
	talk(6 * SEC);
	assert_null(peer_of(hub));
}

TEST(frames_are_readable_only_where_the_setting_asks)
{
	static const struct {
		enum encryption hub, spoke;
		bool readable;
	} cases[] = {
		{ENCRYPTION_PREFER, ENCRYPTION_OFF, false},
		{ENCRYPTION_OFF, ENCRYPTION_OFF, true},
		{ENCRYPTION_REQUIRE, ENCRYPTION_PREFER, false},
		{ENCRYPTION_AUTHENTICATE, ENCRYPTION_PREFER, true},
	};

	connect_two();
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct datagram datagram;

		end_set_keys(hub, 1, 0, cases[i].hub);
		end_set_keys(spoke, 1, 0, cases[i].spoke);
		assert_int_equal(talk(10 * SEC), 0);
		datagram = encrypted(spoke);
		assert_int_equal(memmem(datagram.data, datagram.size, TEXT, strlen(TEXT)) != NULL,
				 cases[i].readable);
		for (size_t bit = 0; bit < 8 * datagram.size; bit++) {
			struct datagram altered = datagram;

			altered.data[bit / 8] ^= 1 << bit % 8;
			assert_int_equal(
				end_receive(hub, altered.data, altered.size, &spoke->place),
				DROP_tunnel_stranger);
		}
	}
}

TEST(only_a_dial_that_is_not_answered_takes_new_ports)
{
	connect_two();
	net_run(2 * HOUR);
	assert_int_equal(spoke->renewals, 0);
	net.cut = true;
	talk(4 * SEC);
	assert_int_equal(spoke->renewals, 1);
	net_run(HOUR);
	assert_in_range(spoke->renewals, 400, HOUR / TUNNEL_NEW_PORT_US + 1);
}

TEST(recorded_initiations_are_answered_once_and_keep_nobody_out)
{
	static struct tunnel_handshake recorded[TUNNEL_SESSIONS_MAX + 500];
	struct exchange exchange;

	net_reset();
	hub = end_start(1, 1, 0);
	spoke = end_start(2, 2, 0);
	for (size_t i = 0; i < ARRAY_SIZE(recorded); i++) {
		tunnel_peers_begin_exchange(&spoke->peers, &exchange);
		handshake_write_initiation(&exchange, spoke->peers.keys->keys,
					   &spoke->peers.instance, &recorded[i]);
	}
	net.cut = true;
	for (int round = 0; round < 2; round++) {
		for (size_t i = 0; i < ARRAY_SIZE(recorded); i++) {
			net.now_us += round == 0 ? 1100 : 0;
			assert_int_equal(
				end_receive(hub, &recorded[i], sizeof(*recorded), &spoke->place),
				round == 0 ? DROP_NONE : DROP_tunnel_replayed);
		}
	}
	net.cut = false;
	spoke = end_start(2, 2, 1);
	net_run(SEC);
	assert_int_equal(talk(SEC), 0);
}

TEST(the_latest_handshakes_are_all_remembered_and_new_ones_pass)
{
	static struct exchange_guard guard;
	const uint64_t total = UINT64_C(5) * EXCHANGES_REMEMBERED + 1000;
	uint64_t refused = 0;

	for (uint64_t i = 0; i < total; i++)
		refused += exchange_is_replay(&guard, (const uint8_t *)&(uint64_t){mix64(i)});
	assert_in_range(refused, 0, total / 800);
	for (uint64_t i = total - EXCHANGES_REMEMBERED; i < total; i++) {
		const uint8_t *unique = (const uint8_t *)&(uint64_t){mix64(i)};
		const uint32_t count = guard.newer_count;

		assert_true(exchange_is_replay(&guard, unique));
		guard.newer_count = count;
	}
}

RUN(T(only_a_dial_that_is_not_answered_takes_new_ports),
    T(recorded_initiations_are_answered_once_and_keep_nobody_out),
    T(the_latest_handshakes_are_all_remembered_and_new_ones_pass),
    T(an_idle_tunnel_keeps_its_mapping_for_less_than_a_megabyte_a_day),
    T(a_sealed_frame_has_its_head_and_its_length_protected_and_no_more),
    T(a_busy_tunnel_sends_nothing_of_its_own), T(dialling_in_vain_is_cheap_and_says_so),
    T(an_answer_counts_after_later_attempts), T(only_the_newest_fresh_datagram_moves_a_peer),
    T(either_end_may_restart), T(a_spoke_that_is_not_heard_dials_another_address),
    T(a_running_peer_keeps_its_place_against_a_twin), T(two_that_dial_each_other_have_one_tunnel),
    T(a_worn_session_is_replaced_without_loss),
    T(a_replaced_session_ends_after_three_minutes_although_it_is_still_used),
    T(the_key_changes_without_loss_in_any_order),
    T(frames_are_readable_only_where_the_setting_asks))

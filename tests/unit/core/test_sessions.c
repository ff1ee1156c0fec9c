/* Handshakes under loss, delay and replay, and with many nodes. */
#include "tests/unit/base/ends.h"
#include "tests/unit/base/unit.h"

static bool is_sealed(uint16_t from, uint16_t to)
{
	return sessions_send_mode(air.ends[from].sessions, to, false) == SEND_SEALED;
}

static const struct peer *peer_of(uint16_t from, uint16_t to)
{
	return table_find(sessions_table(air.ends[from].sessions), &to);
}

static const struct msg_session *installed(uint16_t at, uint32_t local_id)
{
	for (unsigned int i = 0; i < PEER_SESSIONS_MAX; i++)
		if (air.ends[at].keys[i].local_id == local_id)
			return &air.ends[at].keys[i];
	return NULL;
}

/* The far end must hold the session that `from` sends by. Its data plane reports the frame. */
static void send_a_frame(uint16_t from, uint16_t to)
{
	const struct peer_session *sending = peer_sending(peer_of(from, to));
	const struct msg_session *own = installed(from, sending->local_id);
	const struct msg_session *far = installed(to, sending->remote_id);
	struct msg msg;

	assert_non_null(peer_find_session((struct peer *)peer_of(to, from), sending->remote_id));
	if (own != NULL && far != NULL) {
		assert_memory_equal(own->send_key, far->receive_key, SESSION_KEY_BYTES);
		assert_memory_not_equal(own->send_key, own->receive_key, SESSION_KEY_BYTES);
	}
	msg.session = (struct msg_session){.node = from, .local_id = sending->remote_id};
	sessions_report(air.ends[to].sessions, msg_finish(&msg, MSG_SESSION));
}

TEST(both_ends_begin_at_once_and_renew_on_a_slow_link_that_loses_a_third)
{
	for (int64_t delay_us = 0; delay_us <= 600 * MSEC; delay_us += 150 * MSEC) {
		uint32_t first;

		air_create(2);
		air.delay_us = delay_us;
		air.loss = 1.0 / 3;
		assert_false(is_sealed(1, 2));
		assert_false(is_sealed(2, 1));
		air_run(40 * SEC);
		first = peer_sending(peer_of(1, 2))->local_id;
		for (int second = 0; second < 900; second++) {
			assert_true(is_sealed(1, 2) && is_sealed(2, 1));
			send_a_frame(1, 2);
			send_a_frame(2, 1);
			air_run(SEC);
		}
		assert_null(peer_find_session((struct peer *)peer_of(1, 2), first));
		air_destroy();
	}
}

TEST(a_session_outlasts_a_far_end_that_no_longer_answers)
{
	air_create(2);
	is_sealed(1, 2);
	air_run(SEC);
	air.loss = 1;
	air_run(3600 * SEC);
	assert_true(is_sealed(1, 2));
	send_a_frame(1, 2);
	air_destroy();
}

/* As after a restart, the responder has seen none of the recorded initiations. */
TEST(old_initiations_do_not_push_out_the_session_in_use)
{
	unsigned int recorded;

	air_create(2);
	air.delay_us = NEVER;
	is_sealed(1, 2);
	air_run(60 * SEC);
	recorded = air.delivered = air.sent;
	assert_true(recorded > 2 * PEER_SESSIONS_MAX);
	air.delay_us = 0;
	air_run(3 * SEC);
	send_a_frame(1, 2);
	air_run(SEC);
	for (unsigned int i = 0; i < 2 * recorded; i++)
		air_deliver(&air.flights[i % recorded].frame);
	assert_int_equal(air.ends[2].env.counters.refused[REFUSED_handshake_stale], recorded);
	air_run(SEC);
	send_a_frame(1, 2);
	send_a_frame(2, 1);
	air_destroy();
}

TEST(five_hundred_nodes_turn_to_one_at_once)
{
	air_create(501);
	for (unsigned int id = 2; id <= air.count; id++)
		is_sealed(id, 1);
	air_run(50 * MSEC);
	for (unsigned int id = 2; id <= air.count; id++) {
		assert_true(is_sealed(id, 1));
		send_a_frame(id, 1);
		assert_true(is_sealed(1, id));
	}
	assert_int_equal(air.sent, 1000);
	air_destroy();
}

TEST(made_up_sources_of_clear_text_leave_room_for_sessions)
{
	struct msg msg;

	air_create(2);
	for (uint16_t id = 3; id < 2 * PEERS_MAX; id++) {
		msg.peer.node = id;
		sessions_report(air.ends[1].sessions, msg_finish(&msg, MSG_CLEAR_HEARD));
	}
	is_sealed(1, 2);
	air_run(50 * MSEC);
	assert_true(is_sealed(1, 2));
	for (uint16_t id = 3; id < PEERS_MAX + 3; id++)
		is_sealed(1, id);
	assert_int_equal(air.ends[1].env.counters.refused[REFUSED_end_table_full], 1);
	air_destroy();
}

static uint32_t sending_id(uint16_t from, uint16_t to)
{
	return peer_sending(peer_of(from, to))->local_id;
}

static void hear(uint16_t at, uint16_t from, uint32_t local_id)
{
	struct msg msg;

	msg.session = (struct msg_session){.node = from, .local_id = local_id};
	sessions_report(air.ends[at].sessions, msg_finish(&msg, MSG_SESSION));
}

static bool holds(uint16_t at, uint16_t from, uint32_t local_id)
{
	return peer_find_session((struct peer *)peer_of(at, from), local_id) != NULL;
}

/* Node 1 sends to node 2, and each has a session in use. */
static void connect_ends(void)
{
	is_sealed(1, 2);
	air_run(SEC);
	send_a_frame(1, 2);
}

TEST(a_superseded_session_ends_after_three_minutes_although_it_is_still_used)
{
	for (uint16_t at = 1; at <= 2; at++) {
		uint32_t first;
		int seconds = 0;

		air_create(2);
		connect_ends();
		first = sending_id(at, 3 - at);
		for (int i = 0; i < 1000 && holds(at, 3 - at, first); i++) {
			hear(at, 3 - at, first);
			air_run(SEC);
			send_a_frame(1, 2);
			seconds += sending_id(at, 3 - at) != first;
		}
		assert_in_range(seconds, 179, 181);
		air_destroy();
	}
}

TEST(a_far_end_that_lost_its_control_plane_before_it_moved_on_keeps_its_session)
{
	uint32_t first;

	air_create(2);
	connect_ends();
	first = sending_id(1, 2);
	while (sending_id(1, 2) == first)
		air_run(SEC);
	air.loss = 1;
	for (int second = 0; second < 600; second++) {
		hear(1, 2, first);
		air_run(SEC);
	}
	assert_true(holds(1, 2, first) && peer_handshakes_fail(peer_of(1, 2)));
	air.loss = 0;
	air_run(SESSION_RETRY_LAST_US + SESSION_SWEEP_US);
	assert_false(holds(1, 2, first) || peer_handshakes_fail(peer_of(1, 2)));
	air_destroy();
}

static struct signed_credential sign(struct credential credential)
{
	struct signed_credential out;
	struct signing_key authority;

	signing_key_from_seed(&authority, (uint8_t[SEED_BYTES]){0});
	assert_true(credential_sign(&credential, &authority, &out));
	return out;
}

static struct identity identity_of(uint16_t id, uint32_t serial)
{
	struct credential certificate = {CREDENTIAL_CERTIFICATE, id, serial};
	struct identity identity;

	signing_key_from_seed(&identity.key, (uint8_t[SEED_BYTES]){0});
	memcpy(identity.authority, identity.key.public_key, PUBLIC_KEY_BYTES);
	signing_key_from_seed(&identity.key, (uint8_t[SEED_BYTES]){id, serial});
	memcpy(certificate.public_key, identity.key.public_key, PUBLIC_KEY_BYTES);
	identity.certificate = sign(certificate);
	return identity;
}

static void learn(uint16_t at, struct signed_credential credential)
{
	struct credential parsed;

	trust_learn(air.ends[at].env.settings.trust, air.now_us, &credential, &parsed);
	sessions_review(air.ends[at].sessions, parsed.node);
}

static void air_with_identities(unsigned int count)
{
	air_create(count);
	for (unsigned int id = 1; id <= count; id++) {
		const struct identity identity = identity_of(id, 1);
		struct end *end = &air.ends[id];

		end->env.settings.trust = trust_create(&identity, true);
		sessions_destroy(end->sessions);
		end->sessions =
			sessions_create(&end->env, &end->timer, end->neighbors,
					(struct session_hooks){end_find_route, end_changed});
		for (unsigned int other = 1; other <= count; other++)
			learn(id, identity_of(other, 1).certificate);
	}
}

TEST(a_session_ends_5_s_after_its_key_or_either_certificate_and_at_once_on_a_revocation)
{
	for (int gone = 0; gone < 4; gone++) {
		struct core_env *env;

		air_with_identities(2);
		env = &air.ends[1].env;
		connect_ends();
		air.loss = 1;
		env->started_us = air.now_us;
		if (gone == 0)
			env->settings.keys.keys[0][0]++;
		if (gone == 1)
			env->settings.trust->own = identity_of(1, 2);
		if (gone == 2)
			learn(1, identity_of(2, 2).certificate);
		if (gone == 3)
			learn(1, sign((struct credential){CREDENTIAL_REVOCATION, 2, 1}));
		sessions_review(air.ends[1].sessions, 2);
		air_run(4900 * MSEC);
		assert_int_equal(is_sealed(1, 2), gone != 3);
		air_run(200 * MSEC);
		assert_false(is_sealed(1, 2));
		assert_int_equal(peer_of(1, 2)->count, 0);
		air_destroy();
	}
}

/* Node 3 is revoked. It still has the mesh key, and knows node 2's public one. */
static struct handshakes thief_posing_as(uint16_t id)
{
	const struct identity victim = identity_of(id, 1);
	struct handshakes thief = {&air.ends[3].env, air.ends[3].neighbors};

	learn(1, sign((struct credential){CREDENTIAL_REVOCATION, 3, 1}));
	thief.env->id = id;
	assert_int_equal(
		crypto_sign_ed25519_pk_to_curve25519(thief.own.public, victim.key.public_key), 0);
	return thief;
}

TEST(only_the_far_end_can_say_that_a_session_is_lost)
{
	struct session_message unopened = {1, {1, {{2, 1, 1}}}};
	struct handshakes thief;
	uint32_t first;

	air_with_identities(3);
	connect_ends();
	thief = thief_posing_as(2);
	first = sending_id(1, 2);
	unopened.session = peer_sending(peer_of(1, 2))->remote_id;
	handshakes_send_lost(&thief, &unopened);
	trust_destroy(thief.env->settings.trust);
	thief.env->settings.trust = NULL;
	handshakes_send_lost(&thief, &unopened);
	air_run(SEC);
	assert_int_equal(air.ends[1].env.counters.refused[REFUSED_handshake_forged], 2);
	assert_int_equal(sending_id(1, 2), first);

	handshakes_send_lost(&(struct handshakes){&air.ends[2].env, air.ends[2].neighbors},
			     &unopened);
	air_run(SEC);
	assert_int_not_equal(sending_id(1, 2), first);
	air_destroy();
}

TEST(a_revoked_node_takes_neither_the_budget_nor_the_sessions_of_others)
{
	for (uint16_t id = 2; id <= 3; id++) {
		const struct route route = {1, {{1, 1, 1}}};
		struct peer target = {1};
		struct handshakes thief;

		air_with_identities(3);
		thief = thief_posing_as(id);
		for (int i = 0; i < 2200; i++) {
			/* Node 2's own comes once the budget is spent, and awaits its first frame.
			 */
			if (i == 1100) {
				is_sealed(2, 1);
				sessions_run(air.ends[2].sessions);
			}
			handshakes_initiate(&thief, &target, &route);
			for (; air.delivered < air.sent; air.delivered++)
				air_deliver(&air.flights[air.delivered % ARRAY_SIZE(air.flights)]
						     .frame);
		}
		assert_true(is_sealed(2, 1));
		send_a_frame(2, 1);
		assert_true(air.ends[1].env.counters.refused[id == 2 ? REFUSED_handshake_rate
								     : REFUSED_handshake_refused] >
			    1000);
		peer_wipe_attempts(&target);
		air_destroy();
	}
}

RUN(T(both_ends_begin_at_once_and_renew_on_a_slow_link_that_loses_a_third),
    T(a_session_outlasts_a_far_end_that_no_longer_answers),
    T(old_initiations_do_not_push_out_the_session_in_use),
    T(five_hundred_nodes_turn_to_one_at_once),
    T(made_up_sources_of_clear_text_leave_room_for_sessions),
    T(a_superseded_session_ends_after_three_minutes_although_it_is_still_used),
    T(a_far_end_that_lost_its_control_plane_before_it_moved_on_keeps_its_session),
    T(a_session_ends_5_s_after_its_key_or_either_certificate_and_at_once_on_a_revocation),
    T(only_the_far_end_can_say_that_a_session_is_lost),
    T(a_revoked_node_takes_neither_the_budget_nor_the_sessions_of_others))

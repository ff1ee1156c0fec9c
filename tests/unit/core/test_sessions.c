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

TEST(a_node_whose_sessions_were_ended_can_make_another)
{
	air_create(2);
	is_sealed(1, 2);
	air_run(SEC);
	sessions_end(air.ends[1].sessions, 2);
	assert_false(is_sealed(1, 2));
	assert_int_equal(peer_of(1, 2)->count, 0);
	air_run(SEC);
	send_a_frame(1, 2);
	air_destroy();
}

RUN(T(both_ends_begin_at_once_and_renew_on_a_slow_link_that_loses_a_third),
    T(a_session_outlasts_a_far_end_that_no_longer_answers),
    T(old_initiations_do_not_push_out_the_session_in_use),
    T(five_hundred_nodes_turn_to_one_at_once),
    T(made_up_sources_of_clear_text_leave_room_for_sessions),
    T(a_node_whose_sessions_were_ended_can_make_another))

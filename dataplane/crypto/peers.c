#include "dataplane/crypto/peers.h"

#include "dataplane/base/control.h"
#include "dataplane/base/rcu.h"
#include "dataplane/crypto/session.h"

struct peer peers[UINT16_MAX + 1];

static struct {
	bool any;
	uint64_t nodes[ARRAY_SIZE(peers) / 64];
} __rte_cache_aligned news;

void peer_has_news(uint16_t node)
{
	__atomic_fetch_or(&news.nodes[node / 64], UINT64_C(1) << node % 64, __ATOMIC_RELEASE);
	STORE_RELEASE(news.any, true);
}

void peer_confirm(uint16_t node, struct session *session)
{
	STORE(session->confirmed, true);
	if (LOAD(peers[node].floor) < session->protection)
		STORE_RELEASE(peers[node].floor, session->protection);
}

void peers_set_floor(const struct msg_peer *update)
{
	STORE(peers[update->node].floor, update->floor);
}

static void end_session(struct peer *peer, uint32_t local_id)
{
	struct session **link = &peer->newest, *ended;

	while (*link != NULL && (*link)->local_id != local_id)
		link = &(*link)->older;
	if (*link == NULL)
		return;
	ended = *link;
	STORE_RELEASE(*link, ended->older);
	rcu_call(MAIN_THREAD, session_destroy, ended);
}

static void add_session(struct peer *peer, const struct msg_session *keys)
{
	struct session *session;
	unsigned int count = 0;

	for (session = peer->newest; session != NULL; session = session->older)
		count++;
	session = count < PEER_SESSIONS_MAX ? session_create(keys) : NULL;
	if (session == NULL) {
		main_drop(DROP_session_table_full);
		return;
	}
	session->older = peer->newest;
	STORE_RELEASE(peer->newest, session);
	if (keys->confirmed)
		peer_confirm(keys->node, session);
}

void peers_set_session(const struct msg_session *update)
{
	if (update->protection == PROTECTION_NONE)
		end_session(&peers[update->node], update->local_id);
	else
		add_session(&peers[update->node], update);
}

static const struct msg *describe_session(struct msg *msg, uint16_t node,
					  const struct session *session)
{
	msg->session = (struct msg_session){
		.node = node,
		.protection = session->protection,
		.cipher = session->cipher,
		.confirmed = LOAD(session->confirmed),
		.local_id = session->local_id,
		.remote_id = session->remote_id,
		.basis = session->basis,
		.heard_us = LOAD(session->heard_us),
	};
	return msg_finish(msg, MSG_SESSION);
}

static void take_news(uint16_t node)
{
	struct peer *peer = &peers[node];
	struct msg msg;

	if (__atomic_exchange_n(&peer->clear_is_news, false, __ATOMIC_RELAXED)) {
		msg.peer = (struct msg_peer){node, LOAD(peer->floor)};
		control_send(msg_finish(&msg, MSG_CLEAR_HEARD));
	}
	for (struct session *session = peer->newest; session != NULL; session = session->older) {
		const int64_t heard_us = LOAD_ACQUIRE(session->heard_us);

		session_ratchet(session);
		if (heard_us != session->reported_us)
			control_send(describe_session(&msg, node, session));
		session->reported_us = heard_us;
	}
}

void peers_run(void)
{
	if (!__atomic_exchange_n(&news.any, false, __ATOMIC_ACQUIRE))
		return;
	for (size_t i = 0; i < ARRAY_SIZE(news.nodes); i++) {
		if (LOAD(news.nodes[i]) == 0)
			continue;
		for (uint64_t nodes = __atomic_exchange_n(&news.nodes[i], 0, __ATOMIC_ACQUIRE);
		     nodes != 0; nodes &= nodes - 1)
			take_news(64 * i + __builtin_ctzll(nodes));
	}
}

static void dump_peer(uint16_t node)
{
	const struct session *sessions[PEER_SESSIONS_MAX];
	unsigned int count = 0;
	struct msg msg;

	msg.peer = (struct msg_peer){node, LOAD(peers[node].floor)};
	control_send_state(msg_finish(&msg, MSG_PEER));
	for (const struct session *each = peers[node].newest; each != NULL; each = each->older)
		sessions[count++] = each;
	while (count > 0)
		control_send_state(describe_session(&msg, node, sessions[--count]));
}

void peers_dump(void)
{
	for (unsigned int node = 1; node <= NODE_ID_MAX; node++)
		if (peers[node].newest != NULL || LOAD(peers[node].floor) != PROTECTION_NONE)
			dump_peer(node);
}

/*
 * For each other node: its sessions, and whether clear text may pass. The control plane decides,
 * and this table carries on without it.
 */
#pragma once

#include "common/ipc/messages.h"

struct session;

struct peer {
	struct session *newest;
	int64_t clear_heard_us; /* when clear text in its name was last accepted, or 0 */
	uint8_t floor;          /* enum protection: the least that its traffic may have */
	bool clear_is_news;
	uint16_t refused_second; /* in which a clear payload last was; it wraps */
};

/* By node id. */
extern struct peer peers[UINT16_MAX + 1];

static inline bool peer_may_be_clear(uint16_t node)
{
	return (LOAD(peers[node].floor) | LOAD(peers[EVERY_NODE].floor)) == PROTECTION_NONE;
}

/* For a worker: the main thread should look at the node's entry. */
void peer_has_news(uint16_t node);

/* Seals all that is sent to the node from now on, by this session unless there is a newer one. */
void peer_confirm(uint16_t node, struct session *session);

/* The rest is for the main thread. */

void peers_set_floor(const struct msg_peer *update);
void peers_set_session(const struct msg_session *update);

/* Ratchets keys, reports what workers have heard, and frees the sessions that have ended. */
void peers_run(void);

/* Tells the control plane of every floor and session, without the keys. */
void peers_dump(void);

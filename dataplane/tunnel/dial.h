/*
 * Keeps a tunnel open to one configured peer: it says when to resolve the name, shake hands and
 * send a keepalive. Slow thread only. It reads no clock, and sends through the peer table's hooks.
 */
#pragma once

#include "common/config/tunnel.h"
#include "dataplane/tunnel/peers.h"
#include "dataplane/tunnel/resolver.h"

struct dial {
	const struct dial_config *config;
	struct tunnel_peers *peers;
	bool has_name;
	struct lookup_result found;
	int64_t resolved_us;

	struct mac mac; /* of whoever answered last */
	uint64_t datagrams_seen, datagrams_answered;
	int64_t sent_us, heard_us;
	int64_t unanswered_us, pinged_us; /* the first since the peer was heard, or NEVER */

	int64_t began_us; /* NEVER while no handshake is needed */
	int64_t attempted_us, renewed_us;
	int fd;          /* for its paths */
	bool keeps_port; /* a firewall may let only the port that we listen on through */
	unsigned int turn;
	int send_error;
	struct attempts attempts;
};

void dial_init(struct dial *dial, const struct dial_config *config, struct tunnel_peers *peers);

/* Tries again at once and often, as after a change of the uplink. */
void dial_hurry(struct dial *dial);

/* Call it every tick, after tunnel_peers_run(). */
void dial_run(struct dial *dial, int64_t now_us);

/* Ignores one that answers no attempt of this dial. */
void dial_take_response(struct dial *dial, const struct tunnel_handshake *response,
			const struct tunnel_path *from, int64_t now_us);

bool dial_needs_lookup(const struct dial *dial, int64_t now_us);

/* A failure leaves the addresses that were found before. */
void dial_take_lookup(struct dial *dial, const struct lookup_result *result, int64_t now_us);

/* If it has long been without an answer, sets the error to "finding: remedy" and returns -1. */
int dial_find_fault(const struct dial *dial, int64_t now_us, struct error *error);

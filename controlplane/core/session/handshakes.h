/* Writes and checks the messages of the handshakes between two nodes' control planes. */
#pragma once

#include "controlplane/core/session/peer.h"
#include "controlplane/core/session/session_message.h"

struct handshakes {
	struct core_env *env;
	struct neighbors *neighbors;
	struct noise_keypair own;
	struct exchange_guard guards[2]; /* for initiations without and with a signature */
};

void handshakes_initiate(struct handshakes *self, struct peer *peer, const struct route *route);

/* Reads an initiation or a response, and counts one that it refuses. `peer` may be NULL. */
bool handshakes_read(struct handshakes *self, struct peer *peer,
		     const struct session_message *message, struct exchange *exchange);

/* Installs the session, and answers an initiation. False if the terms are not acceptable. */
bool handshakes_finish(struct handshakes *self, struct peer *peer,
		       const struct session_message *message, struct exchange *exchange);

/* Tells the source of a sealed frame that this node lacks its session. */
void handshakes_send_lost(struct handshakes *self, const struct session_message *unopened);

/* Whether the far end has truly lost `session`, which may be NULL. Counts a refusal. */
bool handshakes_check_lost(struct handshakes *self, const struct session_message *message,
			   const struct peer_session *session);

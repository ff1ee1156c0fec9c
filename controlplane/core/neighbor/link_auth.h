/* What a neighbour has proved in the handshake, and the key for its link's echoes that follows. */
#pragma once

#include "controlplane/core/neighbor/neighbors.h"

/* The serial of the certificate whose key signed the frame, or UNPROVEN. */
uint32_t link_auth_serial(const struct core_env *env, const struct incoming *frame);

/* The sender has answered a challenge with these capabilities. Gives the data plane a new key. */
void link_auth_accept(struct core_env *env, struct neighbor *neighbor, const struct sender *sender,
		      uint32_t capabilities);

/* Takes what the neighbour proved to an earlier core. */
void link_auth_adopt(struct neighbors *neighbors, const struct msg_link_key *installed);

/* Tells the data plane, which cannot check control frames, that a fresh one has come. */
void link_auth_heard(struct core_env *env, const struct neighbor *neighbor);

/* Removes the neighbours that are no longer believed, and says so. Brings `due_us` forward. */
bool link_auth_review(struct core_env *env, struct neighbors *neighbors, int64_t *due_us);

/*
 * Backup ports whose neighbours are from before backup links.
 *
 * Such a node echoes and floods on every link that it has, so no link to it can stand by. While
 * they can all be reached in another way, the port forgets them and falls silent. They then forget
 * it too, and send nothing but hellos. When the other way is lost, the port meets them again.
 */
#pragma once

#include "controlplane/core/neighbor/handshake.h"
#include "controlplane/core/watch/watches.h"

struct silence;

/* `watches` is for this part alone. */
struct silence *silence_create(struct core_env *env, struct ports *ports,
			       struct neighbors *neighbors, struct handshake *handshake,
			       struct watches *watches);
void silence_destroy(struct silence *self);

/* Whether the sender's frame is to be ignored. Anyone new ends the port's silence. */
bool silence_covers(struct silence *self, const struct sender *sender);

void silence_run(struct silence *self);

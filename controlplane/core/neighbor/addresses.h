/*
 * Two ports with one MAC address on one segment.
 *
 * A switch sends an address's frames to the port that used it last, and the data plane tells
 * neighbours apart by address, so only one of the two can have a link. The neighbour that has it
 * keeps it, and the other is given as little cause as possible to transmit.
 */
#pragma once

#include "controlplane/core/neighbor/conflicts.h"
#include "controlplane/core/neighbor/neighbors.h"

/*
 * Whether the sender may be answered. It need not be verified, since a challenge might never reach
 * it. `own` is its entry in the neighbour table, or NULL.
 */
bool address_is_free(struct core_env *env, struct neighbors *neighbors, const struct sender *sender,
		     const struct neighbor *own);

/* For a sender that has proved itself: forgets the neighbour that had its address before. */
void address_take_over(struct neighbors *neighbors, const struct sender *sender);

/* For a fresh frame from a neighbour. If another has used its address since, both are running. */
void address_confirm(struct core_env *env, struct conflicts *conflicts, struct neighbor *holder);

/* For every frame: notices a sender that has the address of the port that heard it. */
void address_compare_with_own(struct core_env *env, struct neighbors *neighbors,
			      struct conflicts *conflicts, const struct sender *sender);

/* Whether another port has lately been heard with this port's address. */
bool address_is_shared(const struct core_env *env, const struct core_port *port);

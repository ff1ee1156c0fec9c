/*
 * Where replies reinforce links, only the cheapest gateway's may count. So the gateways are asked
 * for bids, which move no weight, and a probe then claims the cheapest.
 */
#pragma once

#include "controlplane/core/source/paths.h"

/* Turns the request into a call for bids, if it needs to be one. */
void bids_invite(struct path_set *set, struct request *request);

/* Returns false if the reply is no bid. */
bool bids_take(struct source *source, struct path_set *set, const struct probe *reply);

/* Returns false if there was no bid to claim. The claim is answered like a request. */
bool bids_claim(struct source *source, struct path_set *set);

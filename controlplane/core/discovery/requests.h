/* Sends a route request to the neighbours, with the cost of the link to each. */
#pragma once

#include "controlplane/core/announce/prefixes.h"
#include "controlplane/core/base/env.h"
#include "controlplane/core/discovery/pricing.h"
#include "controlplane/core/discovery/users.h"
#include "controlplane/core/neighbor/neighbors.h"

/* Of a frame with one request, whose route has `hops` and whose two lists have `listed` entries. */
#define REQUEST_BYTES(hops, listed) (FRAME_OVERHEAD + 56 + 4 * (hops) + 2 * (listed))

static inline unsigned int request_size(const struct request *request)
{
	return REQUEST_BYTES(request->query.route.count,
			     request->target_count + request->avoid_count);
}

struct requests;

struct requests *requests_create(struct core_env *env, struct neighbors *neighbors,
				 const struct prefixes *prefixes, struct users *users,
				 struct pricing *pricing);
void requests_destroy(struct requests *self);

/* A link's name in a request's list of what to avoid. A relay's is that of its link to no hop. */
uint16_t link_fingerprint(uint16_t from, struct hop hop);

bool request_has_target(const struct request *request, uint16_t node);

/* Whether the node is listed as a target, or announces the prefix that the request names. */
bool request_is_for(const struct requests *self, const struct message *message, uint16_t node);

bool request_exceeds_bound(const struct request *request, double cost);

/* Whether a target that would end the flood has a working link to us, and was lately heard. */
bool request_target_is_neighbor(const struct requests *self, const struct request *request);

/* False if it keeps to a corridor that we are not in, or is to avoid us. */
bool request_may_be_relayed(const struct requests *self, const struct message *message);

/* False if a node that knows nothing of backup links has sent it over one too soon. */
bool request_may_have_crossed(struct requests *self, const struct neighbor *from,
			      const struct message *message);

void request_send(struct requests *self, struct message *message);

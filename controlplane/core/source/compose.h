/* Writes the requests that a source's searches flood. */
#pragma once

#include "controlplane/core/source/thrift.h"

/* The time in which the search's flood is paced to reach its destination, or 0. */
int64_t flood_pace_us(const struct source *source, const struct search *search);

/* The request for the search that the set has begun. `known` are its good paths. */
void compose_request(struct source *source, const struct path_set *set, const struct choice *known,
		     struct message *message);

/* Makes the request serve another set of the same rule too, whose target is a node. */
void compose_add_target(struct request *request, uint16_t node);

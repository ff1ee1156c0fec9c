/* A station's own packets: find the set, pick a path, push its header. */
#pragma once

#include "tools/radio/station_state.h"

void ingress_set_prefix(struct station *station, const struct msg_prefix *update);
void ingress_set_paths(struct station *station, const struct msg_pathset *update);
void ingress_send(struct station *station, const uint8_t *packet, size_t size, uint32_t flow_hash);
void ingress_retry(struct station *station);
void ingress_measure(struct station *station);
void ingress_free(struct station *station);

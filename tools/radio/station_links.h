/* A station's neighbours: feeds the link monitor, and carries its echoes and reports. */
#pragma once

#include "tools/radio/station_state.h"

void links_init(struct station *station);
struct station_link *links_find(const struct station *station, struct hop hop);
void links_set_neighbor(struct station *station, const struct msg_neighbor *neighbor);
void links_echo_input(struct station *station, struct station_link *from, uint8_t *frame,
		      size_t size);

/* Addresses the frame, and hands it to the radio. Data is counted first. */
void links_transmit(struct station *station, struct station_link *to, uint8_t *frame, size_t size);
void links_run(struct station *station);
void links_measure(struct station *station);

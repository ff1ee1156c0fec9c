/*
 * One braid node with one radio: the protocol core, and a data plane without DPDK that takes its
 * decisions from common/. Like the core, it does no I/O and reads no clock.
 */
#pragma once

#include "tools/radio/station_settings.h"

struct station;

struct station *station_create(const struct station_settings *settings, int64_t now_us);
void station_destroy(struct station *station);

/* Sets the clock for the calls that follow. */
void station_set_time(struct station *station, int64_t now_us);

/* An IPv4 packet from this node's own host. */
void station_send(struct station *station, const uint8_t *packet, size_t size, uint32_t flow_hash);
void station_receive(struct station *station, const uint8_t *frame, size_t size);

/* What the radio says of a neighbour: how strongly it is heard, and whether a frame reached it. */
void station_signal(struct station *station, const uint8_t mac[6], double dbm);
void station_transmitted(struct station *station, const uint8_t mac[6], bool delivered);

/* Does what is due, and returns when to call again. Call it after every other call, too. */
int64_t station_run(struct station *station);

uint64_t station_discoveries(const struct station *station);

/* Those that took another path than the packet before them, although that one was still in use. */
uint64_t station_split_packets(const struct station *station);

/* How long the policy expects the link to that node to last. Not finite if it does not say. */
double station_link_lifetime_s(struct station *station, uint16_t node);

/*
 * The sending end of a TCP connection: SACK, RACK and tail loss probes (RFC 8985), the timeout
 * (RFC 6298), and undoing a needless reaction to either (RFC 3522). It numbers segments too.
 */
#pragma once

#include "tools/lab/simulator/hosts/congestion.h"
#include "tools/lab/simulator/hosts/packet.h"

struct tcp_sender;

/* Sends a segment, and returns the packet's serial number. Those must rise by one. */
typedef uint32_t tcp_transmit(void *context, uint32_t number);

/* Takes the congestion control, and begins to send `count` segments. */
struct tcp_sender *tcp_sender_create(struct congestion *congestion, int64_t round_trip_us,
				     uint32_t count, tcp_transmit *transmit, void *context);

void tcp_sender_take_ack(struct tcp_sender *sender, const struct segment *ack);

/* It falls silent for good, and frees most of its memory. */
void tcp_sender_stop(struct tcp_sender *sender);

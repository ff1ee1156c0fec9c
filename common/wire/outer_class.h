/* The traffic class and the priority that a frame shows to what carries it across one link. */
#pragma once

#include "common/wire/wire.h"

enum dscp {
	DSCP_LE = 1,
	DSCP_CS1 = 8,
	DSCP_AF21 = 18,
	DSCP_AF22 = 20,
	DSCP_AF23 = 22,
	DSCP_CS3 = 24,
	DSCP_AF41 = 34,
	DSCP_AF43 = 38,
	DSCP_CS5 = 40,
	DSCP_VOICE_ADMIT = 44,
	DSCP_EF = 46,
	DSCP_CS6 = 48,
	DSCP_CS7 = 56,
};

/*
 * An echo on its way out measures the queue and the loss of ordinary data, so it must not overtake
 * that, and nor must repair's tail.
 */
static inline bool wire_is_urgent(const struct wire_header *header)
{
	const struct wire_repair *repair = (const void *)&header->hops[header->hop_count];

	return header->hop_count == 0 ||
	       (header->payload_type == PAYLOAD_ECHO && header->hop_pointer == 1) ||
	       (header->payload_type == PAYLOAD_REPAIR && repair->kind == REPAIR_REQUEST);
}

/*
 * Without `with_ecn` this is RFC 6040's compatibility mode, for a far end that would lose a mark.
 * Numbered frames are passed on in order, so one that overtook would only have others sent again.
 */
static inline uint8_t outer_class(const struct wire_header *header, enum dscp urgent, bool with_ecn)
{
	const uint8_t ecn = with_ecn ? header->traffic_class & ECN_MASK : ECN_NOT_ECT;

	if (header->link_number_be != 0)
		return ecn;
	return wire_is_urgent(header) ? urgent << 2 : (header->traffic_class & ~ECN_MASK) | ecn;
}

/* Brings a congestion mark in. Returns false if the frame cannot carry it, and must be dropped. */
static inline bool outer_class_take(struct wire_header *header, uint8_t outer)
{
	return (outer & ECN_MASK) != ECN_CE || ecn_mark(&header->traffic_class);
}

/* The user priority of 802.11, by RFC 8325 and, for LE, RFC 8622. */
static inline unsigned int user_priority(uint8_t traffic_class)
{
	const unsigned int dscp = traffic_class >> 2;

	switch (dscp) {
	case DSCP_CS6:
		return 7;
	case DSCP_EF:
	case DSCP_VOICE_ADMIT:
		return 6;
	case DSCP_CS5:
		return 5;
	case DSCP_CS3 ... DSCP_AF43:
		return dscp % 2 == 0 ? 4 : 0;
	case DSCP_AF21:
	case DSCP_AF22:
	case DSCP_AF23:
		return 3;
	case DSCP_CS1:
	case DSCP_LE:
		return 1;
	default:
		return 0;
	}
}

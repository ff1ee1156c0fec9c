/* What a node knows of one of its links, and tells the sources whose paths cross it. */
#pragma once

#include "common/base/util.h"

/* The values are on the wire. */
enum link_state {
	LINK_UP = 0,
	LINK_HELD = 1, /* answers, but failed lately or its far end is stopping */
	LINK_DOWN = 2,
};

/* What is wrong with a link that answers. The values are on the wire. */
enum link_trouble {
	TROUBLE_NONE = 0,
	TROUBLE_UNSTEADY = 1, /* it is held, but only because it failed lately */
	TROUBLE_LOSSY = 2,    /* these two leave it of next to no use; see common/link/fitness.h */
	TROUBLE_FADED = 3,
	TROUBLE_KINDS
};

struct hop_record {
	double rate_bps;
	float utilisation; /* airtime offered, before drops; may exceed 1 */
	float loss;        /* on the link, one way */
	float flow_loss;   /* of data lately, after any repair; 0 if unknown */
	float drops;       /* the share of packets that our own queue dropped */
	float cost;        /* by the policy that asked, from all that the node knows */
	float lifetime_s;  /* INFINITY at rest, NAN while it cannot be told */
	uint32_t delay_us; /* one way, queues included */
	uint32_t flows;
	uint16_t queue_packets;
	uint16_t users;   /* sources with a path on the link */
	uint16_t channel; /* 0: full duplex */
	uint16_t mtu;     /* for our header and its payload */
	uint8_t state;    /* enum link_state */
	uint8_t trouble;  /* enum link_trouble */
};

static inline const char *link_state_name(enum link_state state)
{
	return state == LINK_UP ? "up" : state == LINK_HELD ? "held" : "down";
}

/* What is wrong with a link that is unfit, to follow "the link". NULL for any other. */
static inline const char *link_unfit_text(enum link_trouble trouble)
{
	return trouble == TROUBLE_LOSSY   ? "loses too many frames"
	       : trouble == TROUBLE_FADED ? "has faded to next to nothing"
					  : NULL;
}

/* For a hop that leaves the choice among the links to a node: the lowest is taken. */
static inline unsigned int link_rank(enum link_state state, bool backup)
{
	return state == LINK_DOWN ? 2 * LINK_DOWN : state + (backup ? LINK_DOWN : 0);
}

static inline void record_age(struct hop_record *record, int64_t elapsed_us)
{
	if (record->lifetime_s > 0)
		record->lifetime_s = MAX(record->lifetime_s - (float)elapsed_us / SEC, 0);
}

/* Whether links with this channel take turns with others. Channel 0 stands for full duplex. */
static inline bool channel_is_shared(uint16_t channel)
{
	return channel != 0;
}

/*
 * Finds the largest frame that a link carries, with padded echoes.
 *
 * A size counts as too large only when plain echoes sent after it come back and it does not, as
 * many times in a row as it takes to rule out the link's ordinary loss.
 */
#pragma once

#include "common/link/timers.h"

/* No link is searched below this. A tunnel has more over a path of 576, IPv4's least. */
#define MTU_FLOOR 500

struct mtu_search {
	uint16_t mtu;     /* the result; at first the port's own, if any release would take that */
	uint16_t ceiling; /* the port's own */
	uint16_t fits;    /* largest size seen to pass in this search */
	uint16_t most;    /* largest size not yet ruled out */
	uint16_t trying;  /* 0 between searches */
	unsigned int losses;
	int64_t sent_us; /* NEVER while no probe is out */
	int64_t finished_us;
	int64_t raised_us;
};

void mtu_init(struct mtu_search *search, uint16_t ceiling);

/* The size of padded echo to send now, followed by a plain one, or 0. */
uint16_t mtu_next_probe(struct mtu_search *search, int64_t now_us, bool link_active);

void mtu_probe_answered(struct mtu_search *search, int64_t now_us, uint16_t size);

/* A plain echo, sent at `sent_us`, came back. */
void mtu_echo_answered(struct mtu_search *search, int64_t now_us, int64_t sent_us,
		       unsigned int losses_needed);

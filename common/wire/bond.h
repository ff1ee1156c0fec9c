/* Bonded payloads and their reports, as docs/wire-format.md specifies them. */
#pragma once

#include <endian.h>
#include <stdbool.h>
#include <stdint.h>

/* A strand is one of the paths that a bonded flow takes. */
#define BOND_STRANDS 8
#define BOND_ID_MAX 0xffffff
#define BOND_PATIENCE_UNIT_US 4000

enum bond_flags {
	BOND_STRAND_MASK = BOND_STRANDS - 1,
	BOND_TRIAL = 8,   /* it only tests the strand, and is not delivered */
	BOND_COPIED = 16, /* other strands carry the same number, and no report is wanted */
	BOND_RESENT = 32, /* it is overdue on another strand, and says nothing of this one */
};

/* It comes before the IP packet. */
struct wire_bond {
	uint32_t label_be; /* the sender's id for the bond (3), flags (1) */
	uint32_t number_be;
	uint16_t back_be; /* how far below lies the number before on this strand, or 0 */
	uint8_t awaited;  /* a bit for each strand on which a lower number may still come */
	uint8_t patience; /* how long to wait for one */
} __attribute__((packed, may_alias));

struct wire_bond_report {
	uint32_t id_be;
	uint32_t wait_us_be; /* of the bond's recent packets, for their turn */
	struct wire_bond_arrival {
		uint8_t flags; /* of the strand's highest number */
		uint8_t reserved;
		uint16_t packets_be; /* all that have come by the strand, wrapping */
		uint32_t number_be;
		uint32_t arrived_us_be; /* by the receiver's clock */
	} __attribute__((packed)) arrivals[];
} __attribute__((packed, may_alias));

#define BOND_REPORT_MAX \
	(sizeof(struct wire_bond_report) + BOND_STRANDS * sizeof(struct wire_bond_arrival))

static inline uint8_t bond_flags_of(const struct wire_bond *header)
{
	return (uint8_t)be32toh(header->label_be);
}

/* Over the strands that have a bit in `bits`. */
#define STRANDS_FOREACH(index, bits)            \
	for (unsigned int left = (bits), index; \
	     left != 0 && ((index) = __builtin_ctz(left), true); left &= left - 1)

/* Numbers and clocks wrap. */
static inline bool bond_before(uint32_t a, uint32_t b)
{
	return (int32_t)(a - b) < 0;
}

/* Every timer of bonding. docs/bonding.md has the rules. */
#pragma once

#include "common/base/util.h"

/* A flow's rate is judged over at least this long, before it is bonded and after. */
#define BOND_ROUND_US (100 * MSEC)
/* The strands' roles are brought up to date this often. */
#define BOND_REVIEW_US (5 * MSEC)

/* A new connection keeps to the widest path for this long, and a bond that is light ends after it.
 */
#define BOND_LIGHT_US (3 * SEC)
/* When a set stops bonding, its bonds have this long to return to one path. */
#define BOND_ENDING_US (2 * SEC)
/* A receiver outlasts any packet on its way, and a copied flow starts afresh before it gives way.
 */
#define BOND_RECEIVER_KEPT_US (2 * SEC)
#define BOND_COPIES_KEPT_US (BOND_RECEIVER_KEPT_US / 2)
/* A bond ends if no report tells of its packets. If none ever did, its flow waits for the next. */
#define BOND_UNANSWERED_US (1500 * MSEC)
#define BOND_RETRY_US (10 * SEC)

/* A report follows eight packets, but no sooner than the first time, nor later than the second. */
#define BOND_REPORT_SOONEST_US (3 * MSEC)
#define BOND_REPORT_LATEST_US (8 * MSEC)
/* On a thin way back they are spaced out, but never so far that a strand would be overdue. */
#define BOND_REPORT_THIN_US (16 * MSEC)
/* A strand whose report is this late takes no packet. A link's timeout later, it is silent. */
#define STRAND_OVERDUE_US (25 * MSEC)
/* However much a strand has paused, it is silent after this. */
#define STRAND_TOLERANCE_MAX_US (600 * MSEC)
/* While no strand is reported on, the way back may be at fault, so each gets this much longer. */
#define BOND_NO_REPORTS_US (250 * MSEC)

/* A strand whose round trip is not yet known is expected to be reported on within this. */
#define STRAND_FIRST_REPORT_US SEC

/* A strand is tried again after loss (doubling each time), or when long unused. */
#define STRAND_REST_US (500 * MSEC)
#define STRAND_STALE_US (30 * SEC)

/* A path up to 2 ms slower always joins. One over 120 ms slower never does. */
#define STRAND_LAG_FREE_US (2 * MSEC)
#define STRAND_LAG_MAX_US (120 * MSEC)

/* The queue kept in a path. It starts below CoDel's target, so none drops, and jitter adds to it.
 */
#define STRAND_CUSHION_US (3 * MSEC)
#define STRAND_CUSHION_MAX_US (STRAND_LAG_MAX_US / 2)
/* A queue that never empties would be taken for delay, so a strand briefly goes at half rate. */
#define STRAND_DRAIN_US (4 * SEC)

/* CoDel's target during the first trials, when a drop would end TCP's slow start too soon. */
#define BOND_TRIAL_TARGET_US BOND_ROUND_US

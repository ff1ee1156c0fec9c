/* Every timer between the two ends of a link. docs/failures.md and protocol.md have the rules. */
#pragma once

#include "common/base/util.h"

/* Echoes on a busy link: eight must be lost for the default timeout to pass. */
#define ECHO_BUSY_US (10 * MSEC)
/* After a loss or a failure, so that the state is not stale when traffic comes. */
#define ECHO_RECOVERY_US (10 * ECHO_BUSY_US)
#define ECHO_IDLE_US SEC
/* A link is busy for at most this long after data, which spans TCP's first retransmissions. */
#define LINK_BUSY_US (2 * SEC)
/* Each packet adds at least this, so 25 a second keep a link busy. The first few do not count. */
#define PACKET_BUSY_US (4 * ECHO_BUSY_US)
#define LONE_EXCHANGE_US (4 * PACKET_BUSY_US)
/* The far end of a new link may need a moment more to accept us. */
#define LINK_SETTLE_US (3 * ECHO_BUSY_US)

/* On a backup link, each echo is paid for. A mobile modem may also take a second to wake. */
#define BACKUP_BUSY_US (LINK_BUSY_US / 8)
#define BACKUP_ECHO_US (60 * SEC)
#define BACKUP_DOWN_ECHO_US (BACKUP_ECHO_US / 4)
/* Data that has come for the first time, and then not for the second, may have lost its way. */
#define STREAM_LEAST_US SEC
#define STREAM_LULL_US (200 * MSEC)

/* A link that returns is held back, for twice as long each time, until it has lasted a while. */
#define LINK_HOLD_FIRST_US (500 * MSEC)
#define LINK_HOLD_MAX_US (60 * SEC)
#define LINK_HOLD_RESET_US (20 * SEC)

/*
 * The longest that a link which delivers late is waited for: while it pauses, while our echoes wait
 * in its queue, or while sending less has yet to show in its delay or loss.
 */
#define LINK_LATE_MAX_US (1500 * MSEC)
/* A link that delivers this late is as good as paused. */
#define LINK_LATE_US (LINK_LATE_MAX_US / 10)
/* Two pauses this close together lengthen the timeout. */
#define PAUSE_MEMORY_US (60 * SEC)
/* A longer silence that loses frames is a failure. */
#define PAUSE_LOSSY_MAX_US (250 * MSEC)

/* In demand mode. A link that is unheard for three of the slowest hellos is down. */
#define DEMAND_UNHEARD_US (25 * SEC)
#define DEMAND_POLL_US (250 * MSEC)
/* Some drivers make up acknowledgements, so a link without echoes for this long is polled. */
#define DEMAND_AUDIT_US (5 * SEC)
/* Only a link that has been busy for this long is worth the airtime of an MTU probe. */
#define DEMAND_PROBE_US (20 * SEC)

/* The MTU is confirmed, and less often looked beyond. An idle link can wait. */
#define MTU_CHECK_US (2 * SEC)
#define MTU_RAISE_US (30 * SEC)
#define MTU_IDLE_CHECK_US (60 * MTU_CHECK_US)
#define MTU_IDLE_RAISE_US (20 * MTU_RAISE_US)

/* Load is measured this often. A measurement on request covers at least half of that. */
#define LOAD_MEASURE_US (100 * MSEC)
#define LOAD_MEASURE_MIN_US (LOAD_MEASURE_US / 2)

/* The least delay is that of two such periods, in which clocks 100 ppm apart drift by 2 ms. */
#define BASE_DELAY_US (10 * SEC)
/* It is seen only with an empty queue, so that is drained at least once in each. */
#define LINK_DRAIN_US (BASE_DELAY_US * 4 / 5)

/* A hush holds all data back, so it is short. Beside foreign delay, it is repeated this often. */
#define HUSH_MAX_US (50 * MSEC)
#define HUSH_GAP_US SEC

/* The round trip that a lone TCP flow is taken to have, and twice that on a link that varies. */
#define RESERVE_US (100 * MSEC)
/* What an overflow has shown of a link's buffer grows e-fold in this time, and so is forgotten. */
#define BUFFER_MEMORY_US (3 * SEC)
/* Without a queue for this long, a link is paced at the most that it has lately delivered. */
#define RETURN_TO_PEAK_US (100 * MSEC)

/* A link must be the bottleneck for this long to be priced lower, which a mere stall is not. */
#define CAPACITY_PROOF_US (300 * MSEC)
#define CAPACITY_MEAN_US (700 * MSEC)
/* For this long afterwards its rate counts as variable, and its bytes in flight are limited. */
#define CAPACITY_VARIABLE_US (30 * SEC)

/* Packet trains come this far apart: as a fade begins, while it lasts, and otherwise. */
#define TRAIN_GAP_US SEC
#define TRAIN_GAP_FADED_US (60 * SEC)
#define TRAIN_GAP_MAX_US (600 * SEC)
/* A train grows until it lasts this long, since its ends' clocks are read this far off. */
#define TRAIN_CLEAR_US (10 * MSEC)
#define TRAIN_ERROR_US (2 * MSEC)

/* The loss of a link that carries little is forgotten over this long. */
#define LOSS_MEMORY_US (20 * SEC)
/* It is measured at least this often. */
#define LOSS_WINDOW_MAX_US (8 * LOAD_MEASURE_US)

/* A link is unfit after this long. It stays wanted for longer, which spans TCP's timeouts. */
#define FITNESS_PROOF_US (5 * SEC)
#define FITNESS_WANTED_US (8 * SEC)
/* A link that has faded is tried again after a rest, which doubles each time. */
#define FITNESS_REST_FIRST_US (15 * SEC)
#define FITNESS_REST_MAX_US (60 * SEC)

/* A configured rate is called wrong after so much load, and is exceeded for so long to try it. */
#define RATING_CERTAIN_US (3 * SEC)
#define RATING_SURGE_US (400 * MSEC)

/* Each lost frame holds all traffic up for a round trip or more, so a longer link has no repair. */
#define REPAIR_ROUND_TRIP_MAX_US (60 * MSEC)
/* A frame is not sent again after all its tries could have been made. TCP has by then. */
#define REPAIR_STALE_US (5 * REPAIR_ROUND_TRIP_MAX_US)
/* Frames that a card spreads over its queues may be read this far out of order. */
#define REPAIR_REORDER_US (MSEC / 2)
/* After this lull the sender tells its last number, since no later frame will show a gap. */
#define REPAIR_TAIL_US (5 * MSEC)
/* Repair is asked for until so long after the loss, and granted for several idle echoes. */
#define REPAIR_ASKED_US (30 * SEC)
#define REPAIR_GRANTED_US (5 * ECHO_IDLE_US)

/*
 * Every timer of the mesh protocol. docs/protocol.md describes what they time.
 *
 * A share is of a link's rate, or of a shared channel's time. A timer stretches until its messages
 * keep within their share.
 */
#pragma once

#include "common/base/util.h"

/* Tables are swept for expired entries this often. */
#define SWEEP_US SEC

/* Announcements, certificates and probes come in bursts. One pass or frame after this serves all.
 */
#define GATHER_US (2 * MSEC)

/* What was made under a key or a certificate that has gone lasts this long, to be made again. */
#define OUTDATED_KEPT_US (5 * SEC)

/* Neighbours */

/* Hellos begin fast on a port that has come up, and double to the usual interval. */
#define HELLO_FIRST_US (50 * MSEC)
#define HELLO_US (2 * SEC)
#define HELLO_STANDBY_US (45 * SEC) /* over a backup link, which is paid for by the byte */
#define HELLO_SHARE 0.002           /* for the regular ones of all nodes */
#define HELLO_NEWS_SHARE 0.005

/* A running node is heard within this time, even if two of its hellos are lost. */
#define RUNNING_NODE_US (3 * HELLO_US + SEC)

/* A sender with another key stays listed between hellos that a crowded channel has slowed. */
#define OTHER_KEY_LISTED_US (5 * HELLO_US)

/* A sender that is still no neighbour after this long is not merely in its handshake. */
#define OUTSIDER_PROOF_US (3 * HELLO_US / 2)

/* How long a link must be lossy, or slow, for that to be a fault. */
#define LOSSY_PROOF_US (10 * SEC)
#define SLOW_PROOF_US (15 * SEC)
/* The same for one whose rate is known to vary, and how long that knowledge lasts. */
#define VARYING_PROOF_US (900 * SEC)
#define VARYING_KEPT_US (4 * VARYING_PROOF_US)
#define CONFLICT_LISTED_US (60 * SEC)
#define CHALLENGE_GAP_US (200 * MSEC)

/* A neighbour whose link is down is kept this long, so that it returns without a handshake. */
#define NEIGHBOR_KEPT_US (600 * SEC)

/* A backup link is awake this long after data, and after a handshake, to compare announcements. */
#define BACKUP_AWAKE_US (10 * SEC)

/* The paper that needs signal strengths asks for samples half a second apart. */
#define SIGNAL_SAMPLE_GAP_US (400 * MSEC)
#define SIGNAL_FRESH_US (10 * SEC)

/* Announcements */

/* One outlasts two lost refreshes. Both times stretch together on a shared channel. */
#define ANNOUNCEMENT_REFRESH_US (300 * SEC)
#define ANNOUNCEMENT_LIFETIME_S (ANNOUNCEMENT_REFRESH_US / SEC * 10 / 3)
#define ANNOUNCEMENT_REFRESH_SHARE 0.001

/* For floods of announcements or credentials, and for the summaries that repair them. */
#define FLOOD_SHARE 0.05
#define SUMMARY_SHARE 0.02

/* Longer than a copy takes to go round a loop, in which its lifetime does not fall. */
#define FLOOD_TRANSIT_S 5

/* A withdrawal is remembered this long, to answer copies that are still about. */
#define WITHDRAWN_S 60

/* As long as the format allows, so that a node that has died is still known by its name. */
#define NODE_INFO_LIFETIME_S UINT16_MAX

/* Another instance of our id is an earlier run, unless it names ours within this time. */
#define DUPLICATE_TIMEOUT_US (3 * SEC)

/* While two nodes run with one id, each must soon learn that the other has gone. */
#define DUPLICATE_REFRESH_US (3 * SEC)
#define DUPLICATE_LIFETIME_S (DUPLICATE_REFRESH_US / SEC * 10 / 3)

/* Across a standby link. By the first round all have been refreshed, and none has expired. */
#define STANDBY_FIRST_ROUND_US (ANNOUNCEMENT_REFRESH_US * 11 / 10)
#define STANDBY_ROUND_MIN_US (2 * ANNOUNCEMENT_REFRESH_US)
#define STANDBY_GATHER_US (20 * MSEC) /* so that one frame carries a whole burst of changes */

/* After the first neighbour agrees with us, time for any straggling announcement. */
#define ADOPTION_GRACE_US (10 * SEC)

/*
 * A flow that changes gateway is dead, so its packets would rather wait. A gateway gets this long
 * to be heard of or found, counted from when another gateway could take its flows.
 */
#define GATEWAY_GRACE_US (2 * SEC)
#define GATEWAY_PASSED_OVER_US (10 * SEC)

/*
 * The wider prefix's node must give the narrow one up before its traffic arrives. Otherwise it
 * would send those flows back into the mesh, and its connection tracking would keep them from NAT
 * for good.
 */
#define FALLBACK_LEAD_US (700 * MSEC)

/* Sources whose iterations go faster than others' would choose before the weights are known. */
#define ITERATION_US (200 * MSEC)

/*
 * Two borders lose a dead route at about the same time. Neither uses the other's announcement of it
 * for this long, or they would pass its packets to and fro until the withdrawals had crossed.
 */
#define REDISTRIBUTED_HOLD_US SEC

/* An ICMP error ends a connection that is opening, so a short outage gets none, as with ARP. */
#define UNREACHABLE_ANSWERED_US (3 * SEC)

/* No traffic asks for an unreachable node any more, so it is searched for on a timer. */
#define UNREACHABLE_RETRY_FIRST_US SEC
#define UNREACHABLE_RETRY_LAST_US (30 * SEC)

/* Identities */

/* How long a node that has a new certificate may take to prove it. */
#define PROOF_GRACE_US (4 * SEC)

/* A revocation is urgent, so it is repeated, and not left for the next hello to find missing. */
#define REVOCATION_COPIES 5
#define REVOCATION_REPEAT_US (100 * MSEC)

/* Wrapped credentials go in rounds, since a link that has just come back may carry no flood yet. */
#define WRAPPED_ROUNDS 3
#define WRAPPED_GATHER_US (50 * MSEC)
#define WRAPPED_GAP_US (20 * MSEC) /* after a round, for each node */
#define WRAPPED_ROUND_US (1500 * MSEC)
#define WRAPPED_REPEAT_US (60 * SEC)

/* Searches */

/* A flood that has a cost to go by is paced to reach its destination in about this long. */
#define FLOOD_PACE_US (80 * MSEC)
#define FLOOD_HOLD_MAX_US (300 * MSEC) /* at one relay */

/* Of a shared channel: for one set's searches for a better path, or for a finite run of them. */
#define SEARCH_SHARE 0.003
#define ITERATION_SHARE 0.015

/* A channel is slow if it cannot afford one such search in this time. */
#define SLOW_CHANNEL_US SEC

/* A set's upkeep goes by its traffic over about this long. */
#define MEAN_RATE_US (2 * SEC)

/* A relay without a control plane sends no notice, so a path in use is still probed this often. */
#define THRIFTY_PROBE_US (30 * SEC)

/* An overheard route says for this long whereabouts its nodes are. */
#define OVERHEARD_ROUTE_US (120 * SEC)

/* A source without a good path backs off exponentially, but its first dozen retries come soon. */
#define SEARCH_RETRY_FIRST_US (100 * MSEC)
#define SEARCH_RETRY_SOON_US (500 * MSEC)
#define SEARCH_RETRY_LAST_US (8 * SEC)

/* Searches that come further apart than this are not retries, even on a slow channel. */
#define SEARCH_REMEMBERED_US (5 * SEARCH_RETRY_LAST_US)

/* Between two searches for one target across a backup link. */
#define BACKUP_SEARCH_GAP_MIN_US (150 * MSEC)
#define BACKUP_SEARCH_GAP_MAX_US (30 * SEC)

/* A flood reaches cheap gateways first, so later bids than this are seldom better. */
#define BID_WINDOW_US (20 * MSEC)

/* A static rule's paths get this long to answer before the default policy searches. */
#define STATIC_TIMEOUT_US (3 * PROBE_REPLY_WAIT_US)

/* The route by which a node has reached us is worth trying for this long. */
#define REVERSE_ROUTE_US (5 * SEC)

/* Path sets */

/* A set is wanted for this long after its last traffic. A watch renews that in good time. */
#define WANTED_FOR_US (2 * SEC)
#define WATCH_RENEW_US (WANTED_FOR_US / 2)

/* After another source's retry, one lost probe ends a watched path, for this long. */
#define WATCH_SUSPICION_US (2 * SEC)

/* An idle set is kept in case traffic returns. A backup path goes sooner: its renewals cost. */
#define SET_KEPT_US (120 * SEC)
#define SET_PATHLESS_KEPT_US (10 * SEC)
#define BACKUP_PATH_KEPT_US (30 * SEC)

/* A backup that is no better than an unfit path is not asked again for this long, as asking costs.
 */
#define BACKUP_NO_BETTER_US (300 * SEC)

/* A held path stays in use for this long after its load, which spans TCP's recovery. */
#define HELD_PATH_NEEDED_US (3 * SEC)

/* While it works, it is kept warm for this long, divided by the number of sets. */
#define SETS_WARM_US (7200 * SEC)

/* A node first looks for its gateway within this time, for each prefix in the mesh. */
#define GATEWAY_SEARCH_SPREAD_US (250 * MSEC)

/* After a set has taken a backup, all the gateways that it can find have answered by then. */
#define BACKUP_SETTLE_US (150 * MSEC)

/* Time for the handshakes that follow a restart, before adopted paths are probed. */
#define ADOPTED_PROBE_DELAY_US (300 * MSEC)

/* A path that returns within this time gets its share back at once. */
#define SHARE_KEPT_US (3 * SEC)

/* Where packets are spread, one path carries few, and a passing failure is not worth acting on. */
#define SPREAD_GRACE_US (2 * SEC)

/* Rounds of probes. A policy's step must show in the links' measurements before the next. */
#define ROUND_EARLIEST_US (120 * MSEC)
#define ROUND_LOADED_US (250 * MSEC)
#define ROUND_LOADED_UTILISATION 0.2
#define ROUND_LIGHT_US SEC
#define ROUND_TRICKLE_US (3 * SEC) /* so that the target still has the reverse route */
#define ROUND_MAX_US (600 * SEC)
#define PROBE_REPLY_WAIT_US (100 * MSEC)
#define PROBE_SHARE 0.004        /* for all the users of a link */
#define PROBE_CHANNEL_SHARE 0.02 /* for all the nodes on our own channel */

/* An idle set is checked this often, and sooner at first while a path is in doubt. */
#define ROUND_IDLE_US (20 * SEC)
#define ROUND_RECHECK_US (50 * MSEC)

/* The least time between two notices to one source: of a failure, and of anything else. */
#define NOTICE_FAILURE_GAP_US (20 * MSEC)
#define NOTICE_GAP_US ROUND_LOADED_US
#define NOTICE_SHARE 0.002

/* Sessions */

#define SESSION_RENEW_US (120 * SEC)
#define SESSION_SWEEP_US (SESSION_RENEW_US / 12)
#define SESSION_RETRY_FIRST_US (100 * MSEC)
#define SESSION_RETRY_LAST_US (2 * SEC)

/* Handshakes have failed once this many in a row are unanswered, which takes at least 5 s. */
#define SESSION_FAILING_TRIES 8

/* Traffic for a node that may have sessions waits this long for it to answer a handshake. */
#define SESSION_PATIENCE_US (3 * SESSION_RETRY_FIRST_US)

/* A session that was heard this lately is sure to be held at the far end. */
#define SESSION_FRESH_US (2 * SEC)

/* Longer than a sender goes without renewing, so that it has moved on or has nothing to send. */
#define SESSION_SUPERSEDED_US (SESSION_RENEW_US * 3 / 2)

/* The last session outlasts long silences, since the far end may have no control plane. */
#define SESSION_ABANDONED_US (86400 * SEC)

/* Surveys */

/* From one survey to the next. */
#define SURVEY_GAP_US SEC
#define SURVEY_GAP_MAX_US (60 * SEC)
#define SURVEY_SHARE 0.01

/* An unanswered question is repeated this long after its round trip. */
#define SURVEY_RETRY_US (20 * MSEC)

/* A survey ends once it has learnt nothing for two round trips and this long, or at the limit. */
#define SURVEY_QUIET_US SEC
#define SURVEY_LONGEST_US (8 * SEC)

/* A crawl's time grows with the square of the mesh's depth, so a slow one searches for the rest. */
#define SURVEY_SLOW_US (500 * MSEC)

/* A part of a history is asked for again after two round trips and this long. */
#define FETCH_RETRY_US (100 * MSEC)

/* A fetch fails once nothing has come for so long, or at the limit, which includes its survey. */
#define FETCH_QUIET_US (5 * SEC)
#define FETCH_LONGEST_US (25 * SEC)

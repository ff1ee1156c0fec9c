/* Every timer of the tunnels' protocol. docs/tunnels.md describes what they time. */
#pragma once

#include "common/base/util.h"

/* Peers and dials are looked at this often. A worker tells of a peer's move no more often. */
#define TUNNEL_TICK_US (20 * MSEC)

/* Carriers' NATs forget a mapping after 30 s at the least. */
#define TUNNEL_KEEPALIVE_US (20 * SEC)
#define TUNNEL_PEER_KEPT_US (6 * TUNNEL_KEEPALIVE_US)

/* A restarted peer is silent to our datagrams. Silence calls for a ping, and then a handshake. */
#define TUNNEL_SILENCE_US (500 * MSEC)
#define TUNNEL_PING_TIMEOUT_US (750 * MSEC)

/* A peer that still hears us cannot tell that we no longer hear it, so it is told, and retold. */
#define TUNNEL_DEAF_US (2 * SEC)
#define TUNNEL_SIGNAL_GAP_US SEC

/* A working link is heard more often than this, so whoever claims its place is not its restart. */
#define TUNNEL_RUNNING_US (1200 * MSEC)

/* Handshakes and look-ups are spaced by an eighth of the time spent trying, within these bounds. */
#define TUNNEL_RETRY_FIRST_US (250 * MSEC)
#define TUNNEL_RETRY_LAST_US (8 * SEC)
#define TUNNEL_LOOKUP_FIRST_US SEC
#define TUNNEL_LOOKUP_LAST_US (60 * SEC)

/*
 * A NAT may translate a flow wrongly for as long as retries keep it alive. So a dial that is not
 * answered takes a new source port after the first time, and again after each of the second.
 */
#define TUNNEL_NEW_PORT_FIRST_US (2 * SEC)
#define TUNNEL_NEW_PORT_US TUNNEL_RETRY_LAST_US

/* A dial that has failed for this long is reported to the operator. */
#define TUNNEL_FAULT_US (5 * SEC)

/* Seldom, since the uplink may be paid for by the byte. */
#define TUNNEL_RENEW_US (3600 * SEC)

/* A session that is not yet in use, or no longer; and one whose key or setting was withdrawn. */
#define TUNNEL_SPARE_KEPT_US (10 * SEC)
#define TUNNEL_OUTDATED_KEPT_US (5 * SEC)

/* One that a renewal has replaced, even if datagrams still come by it. */
#define TUNNEL_REPLACED_KEPT_US (180 * SEC)

/* The way round the mesh is looked up again this often, and ten times as often while it loops. */
#define TUNNEL_REROUTE_US SEC

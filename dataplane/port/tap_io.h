/* How workers read and write the devices of tap.h. */
#pragma once

#include "dataplane/port/tap.h"

/* The next packet, or NULL. One from the host device has a blank Ethernet header. */
struct rte_mbuf *tap_read(struct worker *worker, const struct tap *tap);

/* Whether tap_read() is in the middle of a super-packet. The rest of it wakes no worker. */
bool tap_holds_segments(const struct worker *worker);

/* Takes the frame. The host device gets it without its Ethernet header, by the next tap_flush(). */
void tap_write(struct worker *worker, const struct tap *tap, struct rte_mbuf *m);
void tap_flush(struct worker *worker);

/*
 * Names each packet's subscriber and host in its header, since relays cannot read its addresses.
 * The subscriber is the end that is not the Internet: an IPv4 address, an IPv6 /64, or all that the
 * configuration lists under one name.
 */
#pragma once

#include "dataplane/ip/steer.h"

/* Before the workers start. */
void label_init(void);

/* For a closed batch. Its packets' hashes then no longer name their pins or buckets. */
void label_packets(struct worker *worker, struct ingress_batch *batch);

/*
 * Cuts a super-packet into the packets that it stands for, as a card with TSO and USO would, and
 * finishes the checksums that the kernel has left undone. It does no I/O.
 */
#pragma once

#include "common/wire/drops.h"

#include <linux/virtio_net.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Linux 6.2 added it. */
#ifndef VIRTIO_NET_HDR_GSO_UDP_L4
#define VIRTIO_NET_HDR_GSO_UDP_L4 5
#endif

/* All zeroes has no segments. */
struct gso {
	struct virtio_net_hdr offload;
	const uint8_t *packet;
	size_t length;
	size_t transport, payload; /* offsets; both 0 in a packet that is not cut */
	size_t next;               /* the offset of the next segment's payload */
	uint64_t pseudo_header;    /* its sum, without a length */
};

/* The packet must stay until its last segment is taken. None will be longer than `room`. */
enum drop gso_begin(struct gso *gso, const struct virtio_net_hdr *offload, const uint8_t *packet,
		    size_t length, size_t room);

static inline bool gso_has_more(const struct gso *gso)
{
	return gso->next < gso->length;
}

/* Writes the next segment, and returns its length. */
size_t gso_next(struct gso *gso, uint8_t *segment);

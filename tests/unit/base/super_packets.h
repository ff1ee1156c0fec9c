/* Merges packets, cuts the result up again, and checks that nothing has changed. */
#pragma once

#include "dataplane/base/ip.h"
#include "dataplane/port/gro.h"
#include "dataplane/port/gso.h"

#include <assert.h>

struct packets {
	unsigned int count;
	struct packet {
		size_t length;
		uint8_t bytes[MESH_MTU_MAX];
	} list[BURST];
};

/* Appends as many of the segments as fit. */
static inline enum drop cut_into(struct packets *packets, const struct virtio_net_hdr *offload,
				 const uint8_t *bytes, size_t length)
{
	struct gso gso;
	const enum drop fault = gso_begin(&gso, offload, bytes, length, MESH_MTU_MAX);

	while (gso_has_more(&gso) && packets->count < BURST) {
		struct packet *packet = &packets->list[packets->count++];

		packet->length = gso_next(&gso, packet->bytes);
		assert(fault == DROP_NONE && packet->length <= MESH_MTU_MAX);
	}
	return fault;
}

/* As the kernel would. */
static inline void receive_message(struct packets *packets, const struct msghdr *message)
{
	const struct virtio_net_hdr *offload = message->msg_iov[0].iov_base;
	static uint8_t whole[UINT16_MAX];
	size_t length = 0;

	for (const struct iovec *part = message->msg_iov + 1;
	     part < message->msg_iov + message->msg_iovlen; length += part++->iov_len) {
		assert(length + part->iov_len <= sizeof(whole));
		memcpy(whole + length, part->iov_base, part->iov_len);
	}
	if (message->msg_iovlen > 2) {
		const enum drop fault = cut_into(packets, offload, whole, length);

		assert(fault == DROP_NONE);
		return;
	}
	assert(offload->flags == 0 && offload->gso_type == VIRTIO_NET_HDR_GSO_NONE);
	packets->list[packets->count].length = length;
	memcpy(packets->list[packets->count++].bytes, whole, length);
}

/* Returns the number of messages that they made. */
static inline unsigned int merge_and_cut(const struct packets *before, struct packets *after)
{
	static uint8_t buffers[BURST][FRAME_MAX];
	static struct rte_mbuf mbufs[BURST];
	static struct gro_burst burst;
	struct rte_mbuf *frames[BURST];

	for (unsigned int i = 0; i < before->count; i++) {
		frames[i] = &mbufs[i];
		frames[i]->buf_addr = buffers[i];
		packet_set_length(frames[i], sizeof(struct ethernet) + before->list[i].length);
		memcpy(packet_network(frames[i]), before->list[i].bytes, before->list[i].length);
	}
	gro_merge(&burst, frames, before->count, false);
	after->count = 0;
	for (unsigned int i = 0; i < burst.count; i++)
		receive_message(after, &burst.messages[i].msg_hdr);
	assert(after->count == before->count);
	return burst.count;
}

static inline bool packets_equal(const struct packet *a, const struct packet *b)
{
	return a->length == b->length && memcmp(a->bytes, b->bytes, a->length) == 0;
}

/*
 * Merges the TCP segments of a burst into super-packets, each of which costs the kernel little more
 * than one packet. It merges only what the kernel would cut into the same bytes again, and keeps
 * each flow in order. It does no I/O, and copies no payload.
 */
#pragma once

#include "dataplane/base/packet.h"

#include <linux/virtio_net.h>
#include <sys/socket.h>

/* Ready for writev() or sendmmsg(). A message is a virtio-net header, and a part for each frame. */
struct gro_burst {
	unsigned int count;
	struct mmsghdr messages[BURST];
	struct virtio_net_hdr offloads[BURST];
	struct iovec parts[2 * BURST];
};

/*
 * Takes up to BURST frames, and edits their headers. The caller frees them once the messages are
 * sent. `with_ethernet`: whether the messages begin with the Ethernet header, or after it.
 */
void gro_merge(struct gro_burst *burst, struct rte_mbuf *const *frames, unsigned int count,
	       bool with_ethernet);

static inline unsigned int gro_frames_in(const struct mmsghdr *message)
{
	return message->msg_hdr.msg_iovlen - 1;
}

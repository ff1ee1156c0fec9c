/* The AF_XDP socket on one queue of an interface. One worker may receive while another sends. */
#pragma once

#include "dataplane/base/packet.h"
#include "dataplane/port/send_errors.h"

struct xsk_queue;

/* The longest frame that this kernel's sockets carry. */
unsigned int xsk_queue_frame_max(void);

/* NULL on failure, with errno set. `rx_chunks` is a power of two. */
struct xsk_queue *xsk_queue_open(const char *interface, unsigned int index, uint32_t rx_chunks,
				 bool sends);
void xsk_queue_close(struct xsk_queue *queue);
int xsk_queue_fd(const struct xsk_queue *queue);

/* True once after the interface has been removed, or has left this namespace even for a moment. */
bool xsk_queue_lost_interface(const struct xsk_queue *queue);

/* Frames that were not read in time. */
uint64_t xsk_queue_missed(const struct xsk_queue *queue);

/* The rest is for workers. */

unsigned int xsk_queue_receive(struct xsk_queue *queue, struct rte_mbuf **burst, unsigned int most);

/* Takes the frames that it sends, and returns their number. */
unsigned int xsk_queue_transmit(struct xsk_queue *queue, struct rte_mbuf **burst, unsigned int most,
				struct send_errors *errors);

/* The kernel never sends by itself what a full device has refused. Returns when to call again. */
int64_t xsk_queue_resume(struct xsk_queue *queue, int64_t now_us, struct send_errors *errors);

/* Frames that have been taken, and wait for the device. */
unsigned int xsk_queue_unsent(const struct xsk_queue *queue);

/* How full the receive ring is, 0 to 100. */
unsigned int xsk_queue_fill(const struct xsk_queue *queue);

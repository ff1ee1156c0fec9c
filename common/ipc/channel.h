/*
 * The channel between the planes: two single-producer, single-consumer rte_rings in a sealed memfd.
 *
 * Neither side trusts what the other writes there: a message is copied out, and then checked.
 *
 * A message is enqueued whole or not at all. The data plane makes new rings for each control plane
 * that attaches, so nothing that a killed process left half done is ever read. The Unix socket
 * that carries the memfd stays open as the doorbell, and closes when either side dies.
 */
#pragma once

#include "common/base/log.h"
#include "common/ipc/messages.h"

#define CHANNEL_SOCKET "dataplane.sock"

/* How long either side may leave its ring full, before the other gives it up. */
#define CHANNEL_STALL_US SEC

struct channel;

/* Both planes state this, and attach only if they agree. */
struct channel_greeting {
	uint32_t version;
	uint32_t node;
};

/* The data plane's side, on a socket that it accepted. Takes the socket, even on failure. */
struct channel *channel_offer(int socket, struct channel_greeting own, struct error *error);

/* The control plane's side, on a socket that it connected. Likewise. */
struct channel *channel_join(int socket, struct channel_greeting own, struct error *error);

void channel_close(struct channel *channel);

/* Becomes readable when there may be messages, or the other side is gone. */
int channel_fd(const struct channel *channel);

/* Returns false if the ring is full. */
bool channel_send(struct channel *channel, const struct msg *msg);

/* For a message that must not be lost: waits up to CHANNEL_STALL_US for room. */
bool channel_send_waiting(struct channel *channel, const struct msg *msg);

/* Rings the doorbell if anything was sent since the last time. */
void channel_flush(struct channel *channel);

/* Clears the doorbell; call it before receiving. Returns false if the other side is gone. */
bool channel_poll(struct channel *channel);

/* The next valid message, which lasts until the next call, or NULL. */
const struct msg *channel_receive(struct channel *channel);

/* Whether the other side has written what no plane would. The channel is then dead. */
bool channel_is_corrupt(const struct channel *channel);

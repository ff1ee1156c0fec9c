#include "common/ipc/channel.h"

#include "common/ipc/shared_ring.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#define SLOTS_FOR(size) (((size) + CHANNEL_SLOT_SIZE - 1) / CHANNEL_SLOT_SIZE)
#define MEMORY_SIZE ((off_t)(2 * RING_FILE_SIZE))

/* A peer that could shrink the memory could end us with SIGBUS. */
#define SEALS (F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_SEAL)

#define GREETING_TIMEOUT_MS 500
#define WAIT_STEP_US 500

/* Whole slots, so that the ring's copies stay inside it. */
union padded_msg {
	struct msg msg;
	uint8_t bytes[SLOTS_FOR(sizeof(struct msg)) * CHANNEL_SLOT_SIZE];
};

struct channel {
	int socket;
	struct shared_ring in, out;
	bool unflushed;
	bool corrupt;
	union padded_msg sending, received;
};

union fd_control {
	struct cmsghdr header;
	char space[CMSG_SPACE(sizeof(int))];
};

static void send_greeting(int socket, struct channel_greeting greeting, int memfd)
{
	struct iovec data = {&greeting, sizeof(greeting)};
	struct msghdr message = {.msg_iov = &data, .msg_iovlen = 1};
	union fd_control control = {.space = {0}};

	if (memfd >= 0) {
		control.header = (struct cmsghdr){CMSG_LEN(sizeof(int)), SOL_SOCKET, SCM_RIGHTS};
		memcpy(CMSG_DATA(&control.header), &memfd, sizeof(int));
		message.msg_control = &control;
		message.msg_controllen = sizeof(control);
	}
	/* A failure shows as a closed socket at the next read. */
	sendmsg(socket, &message, MSG_NOSIGNAL);
}

static int receive_greeting(int socket, struct channel_greeting own, const char *peer, int *memfd,
			    struct error *error)
{
	struct channel_greeting other;
	struct iovec data = {&other, sizeof(other)};
	union fd_control control = {.space = {0}};
	struct msghdr message = {.msg_iov = &data,
				 .msg_iovlen = 1,
				 .msg_control = &control,
				 .msg_controllen = memfd != NULL ? sizeof(control) : 0};
	struct pollfd ready = {.fd = socket, .events = POLLIN};

	if (poll(&ready, 1, GREETING_TIMEOUT_MS) != 1 ||
	    recvmsg(socket, &message, MSG_DONTWAIT | MSG_CMSG_CLOEXEC) != sizeof(other))
		return error_set(error, "the %s did not answer", peer);
	if (memfd != NULL && control.header.cmsg_type == SCM_RIGHTS)
		memcpy(memfd, CMSG_DATA(&control.header), sizeof(int));
	if (other.version != own.version)
		return error_set(error,
				 "the %s speaks channel version %u and this program version %u: "
				 "restart both planes from the same release",
				 peer, other.version, own.version);
	if (other.node != own.node)
		return error_set(error,
				 "the %s is node %u and this program node %u: "
				 "restart both planes with the same configuration",
				 peer, other.node, own.node);
	return 0;
}

static bool is_sealed(int memfd)
{
	int seals = fcntl(memfd, F_GET_SEALS);
	struct stat status;

	return seals >= 0 && (seals & SEALS) == SEALS && fstat(memfd, &status) == 0 &&
	       status.st_size == MEMORY_SIZE;
}

static struct channel *map_rings(int socket, int memfd, bool is_dataplane, struct error *error)
{
	struct channel *channel;

	if (!is_sealed(memfd)) {
		error_set(error, "the channel's memory is not sealed at its proper size");
		return NULL;
	}
	channel = xcalloc(1, sizeof(*channel));
	channel->socket = socket;
	if (shared_ring_map(&channel->in, memfd, is_dataplane ? 0 : RING_FILE_SIZE) &&
	    shared_ring_map(&channel->out, memfd, is_dataplane ? RING_FILE_SIZE : 0))
		return channel;
	error_set(error, "cannot map the channel: %s", strerror(errno));
	shared_ring_unmap(&channel->in);
	free(channel);
	return NULL;
}

static struct channel *finish(struct channel *channel, int socket, int memfd)
{
	if (memfd >= 0)
		close(memfd);
	if (channel == NULL)
		close(socket);
	return channel;
}

struct channel *channel_offer(int socket, struct channel_greeting own, struct error *error)
{
	struct channel *channel = NULL;
	int memfd;

	if (receive_greeting(socket, own, "control plane", NULL, error) < 0) {
		/* So that the other side can name the difference too. */
		send_greeting(socket, own, -1);
		return finish(NULL, socket, -1);
	}
	memfd = memfd_create("braid-channel", MFD_CLOEXEC | MFD_ALLOW_SEALING);
	if (memfd < 0 || ftruncate(memfd, MEMORY_SIZE) < 0 || fcntl(memfd, F_ADD_SEALS, SEALS) < 0)
		error_set(error, "cannot make the channel: %s", strerror(errno));
	else
		channel = map_rings(socket, memfd, true, error);
	if (channel != NULL)
		send_greeting(socket, own, memfd);
	return finish(channel, socket, memfd);
}

struct channel *channel_join(int socket, struct channel_greeting own, struct error *error)
{
	struct channel *channel = NULL;
	int memfd = -1;

	send_greeting(socket, own, -1);
	if (receive_greeting(socket, own, "data plane", &memfd, error) == 0)
		channel = map_rings(socket, memfd, false, error);
	return finish(channel, socket, memfd);
}

void channel_close(struct channel *channel)
{
	if (channel == NULL)
		return;
	shared_ring_unmap(&channel->in);
	shared_ring_unmap(&channel->out);
	close(channel->socket);
	explicit_bzero(channel, sizeof(*channel));
	free(channel);
}

int channel_fd(const struct channel *channel)
{
	return channel->socket;
}

bool channel_send(struct channel *channel, const struct msg *msg)
{
	bool sent;

	memcpy(&channel->sending, msg, msg->size);
	channel->unflushed = true;
	sent = shared_ring_put(&channel->out, &channel->sending, SLOTS_FOR(msg->size));
	explicit_bzero(&channel->sending, msg->size);
	return sent;
}

bool channel_send_waiting(struct channel *channel, const struct msg *msg)
{
	for (int64_t waited_us = 0; waited_us < CHANNEL_STALL_US; waited_us += WAIT_STEP_US) {
		struct pollfd gone = {.fd = channel->socket};

		if (channel_send(channel, msg))
			return true;
		channel_flush(channel);
		if (channel_is_corrupt(channel) || poll(&gone, 1, 0) != 0)
			break;
		usleep(WAIT_STEP_US);
	}
	return false;
}

void channel_flush(struct channel *channel)
{
	/* If the socket is full, the bell is ringing already. */
	if (channel->unflushed)
		send(channel->socket, "", 1, MSG_DONTWAIT | MSG_NOSIGNAL);
	channel->unflushed = false;
}

bool channel_poll(struct channel *channel)
{
	char rings[256];
	ssize_t count = recv(channel->socket, rings, sizeof(rings), MSG_DONTWAIT);

	return !channel_is_corrupt(channel) && (count > 0 || (count < 0 && errno == EAGAIN));
}

/* The first slot has been taken. A message is put whole, so the others must be there. */
static bool take_rest(struct channel *channel)
{
	const struct msg *msg = &channel->received.msg;

	if (msg->size == 0 || msg->size > sizeof(*msg))
		return false;
	return shared_ring_take(&channel->in, channel->received.bytes + CHANNEL_SLOT_SIZE,
				SLOTS_FOR(msg->size) - 1) &&
	       msg_valid(msg);
}

const struct msg *channel_receive(struct channel *channel)
{
	explicit_bzero(&channel->received,
		       MIN(channel->received.msg.size, sizeof(channel->received)));
	if (!channel_is_corrupt(channel) && shared_ring_take(&channel->in, &channel->received, 1)) {
		if (take_rest(channel))
			return &channel->received.msg;
		channel->corrupt = true;
	}
	/* The framing cannot be trusted any more. Both sides start again with new rings. */
	if (channel_is_corrupt(channel))
		shutdown(channel->socket, SHUT_RDWR);
	return NULL;
}

bool channel_is_corrupt(const struct channel *channel)
{
	return channel->corrupt || channel->in.corrupt || channel->out.corrupt;
}

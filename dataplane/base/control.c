#include "dataplane/base/control.h"

#include "common/base/service.h"
#include "common/ipc/channel.h"
#include "common/ipc/peers.h"
#include "dataplane/base/events.h"

#include <sys/queue.h>
#include <sys/socket.h>
#include <unistd.h>

/* For reports, and for state. All that a node can have installed is less than the second. */
#define BACKLOG_REPORT_BYTES ((size_t)1 << 20)
#define BACKLOG_STATE_BYTES ((size_t)128 << 20)

/* A message for which the ring had no room. */
struct backlogged {
	STAILQ_ENTRY(backlogged) entry;
	_Alignas(struct msg) uint8_t bytes[];
};

static const struct config *node;
static int listener = -1;

/* The slow thread sets it when it is NULL, and the main thread clears it. */
static struct channel *accepted;

static struct channel *channel;
static STAILQ_HEAD(, backlogged) backlog = STAILQ_HEAD_INITIALIZER(backlog);
static size_t backlog_bytes;
static int64_t stalled_us = NEVER; /* since when the control plane has taken none of it */
static bool broken;

int control_listen(const struct config *config, struct error *error)
{
	node = config;
	listener = service_listen(config->runtime_dir, CHANNEL_SOCKET, error);
	return listener < 0 ? -1 : 0;
}

int control_listener(void)
{
	return LOAD_ACQUIRE(accepted) == NULL ? listener : -1;
}

bool control_accept(void)
{
	static struct error logged;
	int socket = accept4(listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
	struct channel *offered = NULL;
	struct error error;

	if (socket < 0)
		return false;
	if (peer_check_controlplane(socket, node->key_file, &error) < 0)
		close(socket);
	else
		offered = channel_offer(
			socket, (struct channel_greeting){CHANNEL_VERSION, node->id}, &error);
	if (offered != NULL) {
		STORE_RELEASE(accepted, offered);
		return true;
	}
	if (strcmp(error.text, logged.text) != 0)
		log_error(daemon, "%s", error.text);
	logged = error;
	return false;
}

static void remove_first(void)
{
	struct backlogged *first = STAILQ_FIRST(&backlog);

	STAILQ_REMOVE_HEAD(&backlog, entry);
	backlog_bytes -= ((const struct msg *)first->bytes)->size;
	stalled_us = NEVER;
	free(first);
}

static void detach(void)
{
	while (backlog_bytes > 0)
		remove_first();
	channel_close(accepted);
	channel = NULL;
	broken = false;
	STORE_RELEASE(accepted, NULL);
}

void control_close(void)
{
	if (listener >= 0)
		service_unlisten(node->runtime_dir, CHANNEL_SOCKET);
	detach();
}

int control_fd(void)
{
	return channel != NULL ? channel_fd(channel) : -1;
}

/* Messages keep their order. Returns false if this one would make the backlog too long. */
static bool send_or_keep(const struct msg *msg, size_t backlog_limit)
{
	struct backlogged *last;

	if (channel == NULL || (backlog_bytes == 0 && channel_send(channel, msg)))
		return true;
	if (backlog_bytes + msg->size > backlog_limit)
		return false;
	last = xcalloc(1, sizeof(*last) + msg->size);
	memcpy(last->bytes, msg, msg->size);
	STAILQ_INSERT_TAIL(&backlog, last, entry);
	backlog_bytes += msg->size;
	return true;
}

/* A report waits only behind state, so one that finds the ring full is no reason to detach. */
void control_send(const struct msg *msg)
{
	if (!send_or_keep(msg, backlog_bytes > 0 ? BACKLOG_REPORT_BYTES : 0))
		main_drop(msg->type == MSG_CAPTURED ? DROP_capture_full : DROP_control_full);
}

void control_send_state(const struct msg *msg)
{
	broken = broken || !send_or_keep(msg, BACKLOG_STATE_BYTES);
}

int64_t control_flush(int64_t now_us)
{
	if (channel == NULL)
		return NEVER;
	while (backlog_bytes > 0 && channel_send(channel, (void *)STAILQ_FIRST(&backlog)->bytes))
		remove_first();
	channel_flush(channel);
	if (backlog_bytes == 0)
		return NEVER;
	stalled_us = MIN(stalled_us, now_us);
	broken |= now_us - stalled_us > CHANNEL_STALL_US;
	return now_us + MSEC;
}

enum control_change control_poll(bool readable)
{
	if (channel == NULL) {
		channel = LOAD_ACQUIRE(accepted);
		return channel != NULL ? CONTROL_ATTACHED : CONTROL_UNCHANGED;
	}
	if (!broken && (!readable || channel_poll(channel)))
		return CONTROL_UNCHANGED;
	if (channel_is_corrupt(channel))
		log_error(daemon,
			  "the channel's peer has corrupted it, which no control plane would");
	detach();
	events_wake(SLOW_THREAD);
	return CONTROL_DETACHED;
}

bool control_is_attached(void)
{
	return channel != NULL;
}

const struct msg *control_receive(void)
{
	return channel != NULL ? channel_receive(channel) : NULL;
}

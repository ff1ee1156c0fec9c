#include "dataplane/base/control.h"

#include "common/base/service.h"
#include "common/ipc/channel.h"
#include "common/ipc/peers.h"
#include "dataplane/base/thread.h"

#include <sys/socket.h>
#include <unistd.h>

static const struct config *node;
static int listener = -1;
static struct channel *channel;
static bool broken;

int control_listen(const struct config *config, struct error *error)
{
	node = config;
	listener = service_listen(config->runtime_dir, CHANNEL_SOCKET, error);
	return listener < 0 ? -1 : 0;
}

void control_close(void)
{
	if (listener >= 0)
		service_unlisten(node->runtime_dir, CHANNEL_SOCKET);
	channel_close(channel);
}

int control_fd(void)
{
	return channel != NULL ? channel_fd(channel) : listener;
}

void control_send(const struct msg *msg)
{
	if (channel != NULL && !channel_send(channel, msg))
		main_drop(msg->type == MSG_CAPTURED ? DROP_capture_full : DROP_control_full);
}

void control_send_state(const struct msg *msg)
{
	if (channel != NULL && !broken)
		broken = !channel_send_waiting(channel, msg);
}

void control_flush(void)
{
	if (channel != NULL)
		channel_flush(channel);
}

static bool attach(void)
{
	static struct error logged;
	int socket = accept4(listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
	struct error error;

	if (socket < 0)
		return false;
	if (peer_check_controlplane(socket, node->key_file, &error) < 0)
		close(socket);
	else
		channel = channel_offer(
			socket, (struct channel_greeting){CHANNEL_VERSION, node->id}, &error);
	if (channel != NULL)
		return true;
	if (strcmp(error.text, logged.text) != 0)
		log_error(daemon, "%s", error.text);
	logged = error;
	return false;
}

enum control_change control_poll(bool readable)
{
	if (channel == NULL)
		return readable && attach() ? CONTROL_ATTACHED : CONTROL_UNCHANGED;
	if (!broken && (!readable || channel_poll(channel)))
		return CONTROL_UNCHANGED;
	if (channel_is_corrupt(channel))
		log_error(daemon,
			  "the channel's peer has corrupted it, which no control plane would");
	channel_close(channel);
	channel = NULL;
	broken = false;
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

#include "controlplane/control/server.h"

#include "common/base/service.h"
#include "common/ipc/accounts.h"
#include "controlplane/control/commands.h"

#include <errno.h>
#include <limits.h>
#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#define REQUEST_MAX 4096

/* Places that operators cannot take, so that they cannot keep an administrator out. */
#define CLIENTS_RESERVED 8

struct client {
	int fd;
	struct call call;
	bool answered;
	size_t request_size;
	char request[REQUEST_MAX];
	char *output;
	size_t output_room, output_size, output_sent;
	uint64_t lines_lost;
};

static int listeners[ACCESS_COUNT] = {-1, -1};
static struct client *clients[CLIENTS_MAX];

/* The kernel admits the socket's group, to which this process must belong to give it away. */
static void open_to_operators(const char *runtime_dir)
{
	gid_t group = group_named(OPERATOR_GROUP);
	char path[PATH_MAX];
	struct error error;

	if (group == NO_GROUP)
		return;
	snprintf(path, sizeof(path), "%s/" OPERATOR_SOCKET, runtime_dir);
	listeners[ACCESS_LOOK] = service_listen(runtime_dir, OPERATOR_SOCKET, &error);
	if (listeners[ACCESS_LOOK] < 0)
		log_warning(daemon, "%s", error.text);
	else if (lchown(path, NO_USER, group) < 0)
		log_warning(daemon,
			    "cannot give %s to the group " OPERATOR_GROUP
			    " (%s): add the control plane's user to that group",
			    path, strerror(errno));
}

int server_open(const char *runtime_dir, struct error *error)
{
	open_to_operators(runtime_dir);
	listeners[ACCESS_CHANGE] = service_listen(runtime_dir, CONTROL_SOCKET, error);
	return listeners[ACCESS_CHANGE] < 0 ? -1 : 0;
}

void server_close(const char *runtime_dir)
{
	service_unlisten(runtime_dir, CONTROL_SOCKET);
	service_unlisten(runtime_dir, OPERATOR_SOCKET);
}

static int append(const char *text, size_t size, void *context)
{
	struct client *client = context;

	if (client->output_size + size > client->output_room) {
		client->output_room = 2 * (client->output_size + size);
		client->output = xrealloc(client->output, client->output_room);
	}
	memcpy(client->output + client->output_size, text, size);
	client->output_size += size;
	return 0;
}

static void queue_line(struct client *client, json_t *line)
{
	json_dump_callback(line, append, client, JSON_COMPACT | JSON_REAL_PRECISION(9));
	append("\n", 1, client);
	json_decref(line);
}

static bool is_reading(const struct client *client, enum stream stream, uint8_t port)
{
	return client != NULL && client->call.stream == stream && client->call.port == port;
}

static void publish(enum stream stream, uint8_t port, json_t *line)
{
	struct timespec now;

	clock_gettime(CLOCK_REALTIME, &now);
	json_object_set_new(line, "time_us", json_integer(now.tv_sec * SEC + now.tv_nsec / 1000));
	for (int i = 0; i < CLIENTS_MAX; i++) {
		struct client *client = clients[i];

		if (!is_reading(client, stream, port))
			continue;
		/* A stream that falls far behind loses lines, and is told how many. */
		if (client->output_size > (4 << 20)) {
			client->lines_lost++;
			continue;
		}
		if (client->lines_lost > 0)
			queue_line(client, json_pack("{ss sI}", "event", "lost", "lines",
						     (json_int_t)client->lines_lost));
		client->lines_lost = 0;
		queue_line(client, json_incref(line));
	}
	json_decref(line);
}

void server_event(const struct core_event *event, const char *port, const char *name)
{
	publish(STREAM_EVENTS, 0,
		json_pack("{ss si ss* ss* ss}", "event", event->kind, "node", event->node, "name",
			  name, "port", port[0] != '\0' ? port : NULL, "text", event->text));
}

void server_captured(const struct msg_frame *frame)
{
	char hex[2 * FRAME_MAX + 1];

	sodium_bin2hex(hex, sizeof(hex), frame->data, frame->length);
	publish(STREAM_CAPTURE, frame->port, json_pack("{ss}", "frame", hex));
}

bool server_is_capturing(uint8_t port)
{
	for (int i = 0; i < CLIENTS_MAX; i++)
		if (is_reading(clients[i], STREAM_CAPTURE, port))
			return true;
	return false;
}

void server_watch(struct pollfd fds[SERVER_FDS])
{
	for (int access = 0; access < ACCESS_COUNT; access++)
		fds[CLIENTS_MAX + access] =
			(struct pollfd){.fd = listeners[access], .events = POLLIN};
	for (int i = 0; i < CLIENTS_MAX; i++) {
		const struct client *client = clients[i];

		fds[i] = (struct pollfd){.fd = client != NULL ? client->fd : -1};
		if (client != NULL)
			fds[i].events =
				(short)((client->call.request == NULL && !client->answered ? POLLIN
											   : 0) |
					(client->output_size > 0 ? POLLOUT : 0));
	}
}

static void close_client(struct daemon *daemon, int slot)
{
	struct client *client = clients[slot];

	clients[slot] = NULL;
	if (client->call.stream == STREAM_CAPTURE)
		daemon_update_port(daemon, &daemon->ports[client->call.port - 1]);
	close(client->fd);
	json_decref(client->call.request);
	free(client->output);
	free(client);
}

/* When every place is taken, the client that has been silent longest gives up its own. */
static int free_slot(struct daemon *daemon, enum access access)
{
	int oldest = -1;

	for (int i = access == ACCESS_LOOK ? CLIENTS_RESERVED : 0; i < CLIENTS_MAX; i++) {
		if (clients[i] == NULL)
			return i;
		if (clients[i]->call.request == NULL && clients[i]->call.access <= access &&
		    (oldest < 0 || clients[i]->call.began_us < clients[oldest]->call.began_us))
			oldest = i;
	}
	daemon->clients_refused++;
	if (oldest >= 0)
		close_client(daemon, oldest);
	return oldest;
}

static void accept_client(struct daemon *daemon, enum access access)
{
	int fd = accept4(listeners[access], NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
	int slot = fd >= 0 ? free_slot(daemon, access) : -1;

	if (slot >= 0) {
		clients[slot] = xcalloc(1, sizeof(struct client));
		clients[slot]->fd = fd;
		clients[slot]->call.access = access;
		clients[slot]->call.began_us = daemon->now_us;
	} else if (fd >= 0) {
		close(fd);
	}
}

static bool read_request(struct client *client)
{
	ssize_t size = recv(client->fd, client->request + client->request_size,
			    sizeof(client->request) - client->request_size, 0);

	if (size <= 0)
		return size < 0 && errno == EAGAIN;
	client->request_size += size;
	if (memchr(client->request, '\n', client->request_size) == NULL &&
	    client->request_size < REQUEST_MAX)
		return true;
	client->call.request = json_loadb(client->request, client->request_size, 0, NULL);
	if (client->call.request == NULL) {
		queue_line(client, call_error("the request is not one line of JSON"));
		client->answered = true;
	}
	return true;
}

static bool write_output(struct client *client)
{
	ssize_t size = send(client->fd, client->output + client->output_sent,
			    client->output_size - client->output_sent, MSG_NOSIGNAL);

	if (size < 0)
		return errno == EAGAIN;
	client->output_sent += size;
	if (client->output_sent == client->output_size)
		client->output_sent = client->output_size = 0;
	return true;
}

/* Returns false when the client is done with. */
static bool serve(struct daemon *daemon, struct client *client, short ready)
{
	if ((ready & POLLIN) && !read_request(client))
		return false;
	if (client->call.request != NULL && !client->answered) {
		json_t *answer = command_run(daemon, &client->call);

		client->answered = answer != NULL;
		if (answer != NULL)
			queue_line(client, answer);
	}
	if ((client->output_size > 0 && !write_output(client)) || (ready & (POLLHUP | POLLERR)))
		return false;
	if (client->call.stream != STREAM_NONE)
		return true;
	return (!client->answered || client->output_size > 0) &&
	       daemon->now_us - client->call.began_us < 30 * SEC;
}

int64_t server_run(struct daemon *daemon, const struct pollfd fds[SERVER_FDS])
{
	int64_t deadline_us = NEVER;

	for (int i = 0; i < CLIENTS_MAX; i++) {
		if (clients[i] == NULL)
			continue;
		if (!serve(daemon, clients[i], fds[i].revents))
			close_client(daemon, i);
		else if (clients[i]->call.request != NULL && !clients[i]->answered)
			deadline_us = daemon->now_us + WAITING_POLL_US;
	}
	for (int access = 0; access < ACCESS_COUNT; access++)
		if (fds[CLIENTS_MAX + access].revents != 0)
			accept_client(daemon, access);
	return deadline_us;
}

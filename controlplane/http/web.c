#include "controlplane/http/web.h"

#include "common/base/service.h"
#include "controlplane/http/resources.h"
#include "controlplane/show/show_mesh.h"

#include <arpa/inet.h>
#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

#define CONNECTIONS_MAX 64
#define CONNECTION_TIMEOUT_S 10

/* However many clients ask, the protocol thread is asked no more often than this. */
#define REUSE_US (250 * MSEC)

/* A request with `quick` in its query would rather have an old survey than wait for a new one. */
#define QUICK_REUSE_US (30 * SEC)

#define PLAIN_TEXT "text/plain; charset=utf-8"

static const char *const headers[][2] = {
	{"Content-Security-Policy",
	 "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
	 "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"},
	{"Cross-Origin-Resource-Policy", "same-origin"},
	{"X-Content-Type-Options", "nosniff"},
	{"Referrer-Policy", "no-referrer"},
	{"Cache-Control", "no-store"},
	{"Allow", "GET, HEAD"},
};

static struct MHD_Daemon *http;
static int protocol_thread = -1;
static bool with_page;

/* The last deliveries. There is no graph while the data plane is not attached. */
static struct state_copy *state;
static json_t *graph, *history;
static struct history_request history_ordered, history_delivered;

static struct cached {
	int64_t delivered_us;
	bool requested;
} cached[SNAPSHOT_KINDS];

/* Connections that are suspended until the next delivery. */
static struct MHD_Connection *waiting[CONNECTIONS_MAX];
static unsigned int waiting_count;

/* Whether the cached snapshot came after that time. If not, it requests a new one. */
static bool have(enum snapshot_kind kind, int64_t since_us)
{
	const struct order order = {kind, history_ordered};

	if (cached[kind].delivered_us >= since_us)
		return true;
	if (!cached[kind].requested)
		send(protocol_thread, &order, sizeof(order), MSG_NOSIGNAL);
	cached[kind].requested = true;
	return false;
}

/* One history is fetched at a time. Whoever wants another asks once that has been answered. */
static bool have_history(struct history_request wanted, int64_t since_us)
{
	const struct history_request *delivered = &history_delivered;

	if (wanted.node == delivered->node && wanted.query.neighbor == delivered->query.neighbor &&
	    wanted.query.since_s == delivered->query.since_s &&
	    cached[SNAPSHOT_HISTORY].delivered_us >= since_us)
		return true;
	if (!cached[SNAPSHOT_HISTORY].requested)
		history_ordered = wanted;
	return have(SNAPSHOT_HISTORY, NEVER);
}

static bool have_all(struct MHD_Connection *connection, const struct resource *resource,
		     int64_t asked_us)
{
	bool quick = graph != NULL && MHD_lookup_connection_value(connection, MHD_GET_ARGUMENT_KIND,
								  "quick") != NULL;

	if (resource->needs_history)
		return have_history(resource_history_wanted(connection), asked_us - REUSE_US);
	return (!resource->needs_graph ||
		have(SNAPSHOT_GRAPH, asked_us - (quick ? QUICK_REUSE_US : REUSE_US))) &&
	       (!resource->needs_state || have(SNAPSHOT_STATE, asked_us - REUSE_US));
}

static void take_delivery(void)
{
	struct delivery delivery;

	if (recv(protocol_thread, &delivery, sizeof(delivery), 0) != sizeof(delivery))
		return;
	if (delivery.kind == SNAPSHOT_STATE) {
		state_copy_free(state);
		state = delivery.snapshot;
	} else if (delivery.kind == SNAPSHOT_HISTORY) {
		json_decref(history);
		history = delivery.snapshot;
		history_delivered = history_ordered;
	} else {
		json_decref(graph);
		graph = delivery.snapshot != NULL ? graph_json(delivery.snapshot) : NULL;
		if (delivery.snapshot != NULL)
			graph_free(delivery.snapshot);
	}
	cached[delivery.kind] = (struct cached){clock_now_us()};
	while (waiting_count > 0)
		MHD_resume_connection(waiting[--waiting_count]);
}

static enum MHD_Result reply(struct MHD_Connection *connection, unsigned int status,
			     const char *type, const void *text, size_t size)
{
	struct MHD_Response *response =
		MHD_create_response_from_buffer(size, (void *)text, MHD_RESPMEM_MUST_COPY);
	enum MHD_Result result;

	if (response == NULL)
		return MHD_NO;
	MHD_add_response_header(response, MHD_HTTP_HEADER_CONTENT_TYPE, type);
	for (size_t i = 0; i < ARRAY_SIZE(headers); i++)
		MHD_add_response_header(response, headers[i][0], headers[i][1]);
	result = MHD_queue_response(connection, status, response);
	MHD_destroy_response(response);
	return result;
}

static enum MHD_Result refuse(struct MHD_Connection *connection, unsigned int status,
			      const char *text)
{
	return reply(connection, status, PLAIN_TEXT, text, strlen(text));
}

static enum MHD_Result answer(struct MHD_Connection *connection, const struct resource *resource)
{
	struct web_request request = {connection,     state,
				      graph,          cached[SNAPSHOT_GRAPH].delivered_us,
				      clock_now_us(), history};
	enum MHD_Result result = MHD_NO;
	struct error error;
	char *text = NULL;
	size_t size = 0;
	bool failed;
	FILE *out;

	if (resource->write == NULL)
		return reply(connection, MHD_HTTP_OK, resource->type, resource->bytes,
			     *resource->size);
	if (resource->needs_graph && graph == NULL)
		return refuse(connection, MHD_HTTP_SERVICE_UNAVAILABLE,
			      "This node's data plane is not running.\n");
	out = open_memstream(&text, &size);
	if (out == NULL)
		return MHD_NO;
	failed = resource->write(out, &request, &error) < 0;
	if (fclose(out) == 0)
		result = failed ? refuse(connection, MHD_HTTP_INTERNAL_SERVER_ERROR, error.text)
				: reply(connection, MHD_HTTP_OK, resource->type, text, size);
	free(text);
	return result;
}

/* A request's state is the time at which it came. */
static enum MHD_Result respond(void *context, struct MHD_Connection *connection, const char *url,
			       const char *method, const char *version, const char *upload,
			       size_t *upload_size, void **per_request)
{
	const struct resource *resource = resource_find(url, with_page);
	int64_t *asked_us = *per_request;

	(void)context, (void)version, (void)upload, (void)upload_size;
	if (resource == NULL)
		return refuse(connection, MHD_HTTP_NOT_FOUND,
			      "The metrics are at /metrics, and with metrics.status_page the "
			      "status page is at /.\n");
	if (strcmp(method, MHD_HTTP_METHOD_GET) != 0 && strcmp(method, MHD_HTTP_METHOD_HEAD) != 0)
		return refuse(connection, MHD_HTTP_METHOD_NOT_ALLOWED,
			      "Nothing here can be changed.\n");
	if (asked_us == NULL) {
		*per_request = asked_us = xcalloc(1, sizeof(*asked_us));
		*asked_us = clock_now_us();
		return MHD_YES;
	}
	if (*upload_size > 0)
		return MHD_NO;
	if (have_all(connection, resource, *asked_us))
		return answer(connection, resource);
	if (waiting_count == CONNECTIONS_MAX)
		return MHD_NO;
	MHD_suspend_connection(connection);
	waiting[waiting_count++] = connection;
	return MHD_YES;
}

static void forget_request(void *context, struct MHD_Connection *connection, void **per_request,
			   enum MHD_RequestTerminationCode why)
{
	(void)context, (void)connection, (void)why;
	free(*per_request);
}

/* It ends with the process. */
static void *serve(void *unused)
{
	struct pollfd fds[] = {
		{.fd = protocol_thread, .events = POLLIN},
		{.fd = MHD_get_daemon_info(http, MHD_DAEMON_INFO_EPOLL_FD)->epoll_fd,
		 .events = POLLIN},
	};

	pthread_setname_np(pthread_self(), "http");
	for (;;) {
		MHD_UNSIGNED_LONG_LONG wait_ms = CONNECTION_TIMEOUT_S * SEC / MSEC;

		MHD_get_timeout(http, &wait_ms);
		service_wait(fds, ARRAY_SIZE(fds), clock_now_us() + (int64_t)wait_ms * MSEC);
		if (fds[0].revents != 0)
			take_delivery();
		MHD_run(http);
	}
	return unused;
}

static struct MHD_Daemon *listen_on(const char *address, uint16_t port)
{
	struct sockaddr_in v4 = {.sin_family = AF_INET, .sin_port = htons(port)};
	struct sockaddr_in6 v6 = {.sin6_family = AF_INET6, .sin6_port = v4.sin_port};
	bool is_v6 = inet_pton(AF_INET6, address, &v6.sin6_addr) == 1;

	inet_pton(AF_INET, address, &v4.sin_addr);
	return MHD_start_daemon(
		MHD_USE_EPOLL | MHD_ALLOW_SUSPEND_RESUME | (is_v6 ? MHD_USE_IPv6 : 0), port, NULL,
		NULL, respond, NULL, MHD_OPTION_SOCK_ADDR, is_v6 ? (void *)&v6 : (void *)&v4,
		MHD_OPTION_CONNECTION_LIMIT, CONNECTIONS_MAX, MHD_OPTION_CONNECTION_TIMEOUT,
		CONNECTION_TIMEOUT_S, MHD_OPTION_NOTIFY_COMPLETED, forget_request, NULL,
		MHD_OPTION_END);
}

int web_start(const struct config *config)
{
	int pair[2], failure;
	pthread_t thread;

	if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, pair) < 0)
		return -1;
	protocol_thread = pair[1];
	with_page = config->status_page;
	for (int kind = 0; kind < SNAPSHOT_KINDS; kind++)
		cached[kind].delivered_us = LONG_AGO;
	http = listen_on(config->metrics_address, config->metrics_port);
	failure = http != NULL ? pthread_create(&thread, NULL, serve, NULL) : errno;
	if (http != NULL && failure == 0) {
		pthread_detach(thread);
		return pair[0];
	}
	if (http != NULL)
		MHD_stop_daemon(http);
	close(pair[0]);
	close(pair[1]);
	errno = failure;
	return -1;
}

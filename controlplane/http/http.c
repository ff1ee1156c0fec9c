#include "controlplane/http/http.h"

#include "controlplane/http/reading.h"
#include "controlplane/http/web.h"

#include <errno.h>
#include <sys/socket.h>

#define LISTEN_RETRY_US SEC

static int web = -1;
static int64_t listen_due_us;
static bool ordered[GOODS_COUNT];

/* The address may come late, or the port be freed, and the node must not wait for either. */
static void start(struct daemon *daemon)
{
	const struct config *config = daemon->config;
	struct error *fault = &daemon->metrics_fault, before = *fault;

	listen_due_us = daemon->now_us + LISTEN_RETRY_US;
	web = web_start(config);
	fault->text[0] = '\0';
	if (web < 0)
		error_set(fault,
			  "cannot serve metrics on %s port %u yet (%s): change metrics.address or "
			  "metrics.port, unless that will pass",
			  config->metrics_address, config->metrics_port, strerror(errno));
	if (web < 0 && strcmp(fault->text, before.text) != 0)
		log_warning(daemon, "%s", fault->text);
	if (web >= 0 && before.text[0] != '\0')
		log_info(daemon, "serves metrics now");
}

static void deliver(enum goods kind, void *goods)
{
	ordered[kind] = false;
	send(web, &(struct delivery){kind, goods}, sizeof(struct delivery), MSG_NOSIGNAL);
}

static int64_t fill_reading(struct daemon *daemon)
{
	int64_t deadline_us = NEVER;
	struct reading *reading = reading_step(daemon, &deadline_us);

	if (reading != NULL)
		deliver(GOODS_READING, reading);
	return deadline_us;
}

int http_fd(void)
{
	return web;
}

int64_t http_run(struct daemon *daemon, bool readable)
{
	uint8_t kind;

	if (daemon->config->metrics_address == NULL)
		return NEVER;
	if (web < 0 && daemon->now_us >= listen_due_us)
		start(daemon);
	if (web < 0)
		return listen_due_us;
	if (readable && recv(web, &kind, sizeof(kind), 0) == sizeof(kind))
		ordered[kind] = true;
	return ordered[GOODS_READING] ? fill_reading(daemon) : NEVER;
}

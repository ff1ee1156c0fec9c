#include "controlplane/http/http.h"

#include "controlplane/http/reading.h"
#include "controlplane/http/web.h"
#include "controlplane/show/show_mesh.h"

#include <errno.h>
#include <sys/socket.h>

#define LISTEN_RETRY_US SEC
#define SURVEY_POLL_US (20 * MSEC)

/* A reload, for one, leaves the data plane unattached for a moment. */
#define ATTACH_TIMEOUT_US SEC

static int web = -1;
static int64_t listen_due_us;
static bool ordered[GOODS_COUNT];
static int64_t ordered_us[GOODS_COUNT];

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

static int64_t fill_census(struct daemon *daemon)
{
	const int64_t asked_us = ordered_us[GOODS_CENSUS];
	bool attached = daemon_is_attached(daemon);
	struct census *census = attached ? daemon_census(daemon, asked_us) : NULL;

	if (census == NULL && (attached || daemon->now_us - asked_us < ATTACH_TIMEOUT_US))
		return daemon->now_us + SURVEY_POLL_US;
	deliver(GOODS_CENSUS, census);
	return NEVER;
}

int http_fd(void)
{
	return web;
}

int64_t http_run(struct daemon *daemon, bool readable)
{
	int64_t reading_due_us, census_due_us;
	uint8_t kind;

	if (daemon->config->metrics_address == NULL)
		return NEVER;
	if (web < 0 && daemon->now_us >= listen_due_us)
		start(daemon);
	if (web < 0)
		return listen_due_us;
	if (readable && recv(web, &kind, sizeof(kind), 0) == sizeof(kind)) {
		ordered[kind] = true;
		ordered_us[kind] = daemon->now_us;
	}
	reading_due_us = ordered[GOODS_READING] ? fill_reading(daemon) : NEVER;
	census_due_us = ordered[GOODS_CENSUS] ? fill_census(daemon) : NEVER;
	return MIN(reading_due_us, census_due_us);
}

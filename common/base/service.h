/* What the two daemons and braidctl share: arguments, the runtime directory, signals, time. */
#pragma once

#include "common/base/log.h"

#include <poll.h>
#include <time.h>

#define DEFAULT_CONFIG_FILE "/etc/braid/braid.json"
#define CONTROL_SOCKET "control.sock"
#define OPERATOR_SOCKET "operator.sock"

static inline int64_t clock_now_us(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * SEC + now.tv_nsec / 1000;
}

struct service_options {
	const char *config_file;
	bool verbose;
};

/* Applies the log levels among them. Exits after --help, --version or a mistake. */
struct service_options service_parse_arguments(int argc, char **argv, const char *purpose);

/* Makes the directory if need be, and holds a lock in it for this role until the process ends. */
int service_claim(const char *runtime_dir, const char *role, struct error *error);

/* A non-blocking listener that only its owner and group can reach, or -1. */
int service_listen(const char *runtime_dir, const char *name, struct error *error);
void service_unlisten(const char *runtime_dir, const char *name);

/* A connected socket, or -1 with errno set. */
int service_connect(const char *runtime_dir, const char *name);

/* Blocks SIGTERM, SIGINT and SIGHUP, and returns a descriptor to read them from. */
int service_signals(void);

/* The next signal from that descriptor, or 0. */
int service_next_signal(int fd);

/* Tells systemd, if it started us, that we are ready. */
void service_ready(void);

/* Feeds systemd's watchdog, at most once a second. */
void service_alive(int64_t now_us);

/* Sleeps until a descriptor is ready or the deadline passes. */
void service_wait(struct pollfd *fds, size_t count, int64_t deadline_us);

bool service_has_capability(int capability);

/* Keeps every page that the process touches out of swap, or else warns if the box has any. */
void service_lock_memory(bool keeps_capabilities);

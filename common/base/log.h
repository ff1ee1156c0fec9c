/* One plain line for the operator: logged now, or handed to the caller as an error. */
#pragma once

#include "common/base/text.h"

struct error {
	char text[768];
};

/* Returns -1, so that a failure reads `return error_set(...)`. */
int error_set(struct error *error, const char *format, ...) PRINTF_LIKE(2);

/* Writes "program: text" to stderr at any level. Control characters in users' text become '?'. */
void log_line(const char *format, ...) PRINTF_LIKE(1);

/* Puts names beside the nodes' ids in the lines that this thread writes from now on. */
void log_name_nodes(struct namer namer);

/* The parts of the two daemons whose levels can be set. config/braid.schema.json repeats them. */
#define LOG_PARTS(X)                                                         \
	X(daemon, "start, reload, and the channel between planes")           \
	X(port, "ports and their drivers")                                   \
	X(link, "the state of links to neighbours")                          \
	X(kernel, "braid0, sysctls and the kernel's routes")                 \
	X(route, "prefixes that come and go")                                \
	X(path, "paths that change state")                                   \
	X(neighbor, "handshakes, and neighbours found or forgotten")         \
	X(announce, "announcements, and duplicate node ids")                 \
	X(discovery, "route requests and notices at a relay")                \
	X(source, "this node's searches and path sets")                      \
	X(session, "handshakes, and nodes that offer too little protection") \
	X(radio, "signal strengths and rates that radios report")            \
	X(check, "the health checks of announcements")

enum log_part {
#define X(name, help) PART_##name,
	LOG_PARTS(X)
#undef X
	PART_COUNT
};

enum log_level {
	LEVEL_UNSET,
	LEVEL_ERROR,
	LEVEL_WARNING,
	LEVEL_INFO, /* the default */
	LEVEL_DEBUG,
};

/* Both end with NULL. The levels begin with LEVEL_ERROR. */
extern const char *const log_part_names[];
extern const char *const log_level_names[];

/* A part's own level comes before the general one. */
struct log_levels {
	enum log_level general;
	enum log_level parts[PART_COUNT];
};

/* What the command line sets comes before what the configuration does. Main thread only. */
void log_set_from_flags(const struct log_levels *levels);
void log_set_from_config(const struct log_levels *levels);
bool log_enabled(enum log_part part, enum log_level level);

/* As in `log_info(port, "%s is up", name)`. The arguments are evaluated only if it is written. */
#define log_at(part, level, ...) (log_enabled(part, level) ? log_line(__VA_ARGS__) : (void)0)
#define log_error(part, ...) log_at(PART_##part, LEVEL_ERROR, __VA_ARGS__)
#define log_warning(part, ...) log_at(PART_##part, LEVEL_WARNING, __VA_ARGS__)
#define log_info(part, ...) log_at(PART_##part, LEVEL_INFO, __VA_ARGS__)
#define log_debug(part, ...) log_at(PART_##part, LEVEL_DEBUG, __VA_ARGS__)

/* What braidctl's commands share. Each command returns the exit status. */
#pragma once

#include "common/base/service.h"
#include "common/config/config.h"

#include <stdio.h>

#define EXIT_USAGE 2
#define REPEATS_MAX 64
#define HELP_INDENT "                          "

/* Symbol, name, letter, the name of its value if it takes one, and help. */
#define CTL_OPTIONS(X)                                                                         \
	X(config, "config", 'c', "FILE", "the node's configuration (" DEFAULT_CONFIG_FILE ")") \
	X(json, "json", 0, NULL, "print JSON")                                                 \
	X(confirm, "confirm", 0, "SECONDS",                                                    \
	  "reload: take it back unless `confirm` follows in time")                             \
	X(all, "all", 0, NULL, "drain: the whole node")                                        \
	X(undo, "undo", 0, NULL, "drain: put it back in use")                                  \
	X(rate_mbps, "rate-mbps", 0, "N",                                                      \
	  "set link: what the radio carries to the neighbour; 0 forgets it")                   \
	X(signal_dbm, "signal-dbm", 0, "N", "set link: how strongly the neighbour is heard")   \
	X(source, "source", 0, "ADDRESS", "trace: the packet's source")                        \
	X(protocol, "protocol", 0, "NAME", "trace: its protocol")                              \
	X(source_port, "source-port", 0, "N", "trace: its source port")                        \
	X(destination_port, "port", 0, "N", "trace: its destination port")                     \
	X(dscp, "dscp", 0, "N", "trace: its DSCP")                                             \
	X(output, "output", 'o', "FILE", "map: write here instead of to standard output")      \
	X(to, "to", 0, "NODE|ADDRESS", "map: show the paths there; history: only links to it") \
	X(since, "since", 0, "TIME", "history: begin so long ago, such as 90m or 7d (24h)")    \
	X(until, "until", 0, "TIME", "history: end so long ago")                               \
	X(write, "write", 'w', "FILE", "capture: write here instead of to standard output")    \
	X(count, "count", 'n', "N",                                                            \
	  "capture, monitor, top: stop after so many frames, events or screens")               \
	X(id, "id", 0, "N", "init, invite, authority: the node's id")                          \
	X(name, "name", 0, "NAME", "init, invite: the node's name")                            \
	X(prefix, "prefix", 0, "PREFIX",                                                       \
	  "invite, authority issue: what it announces; may be repeated")                       \
	X(authority, "authority", 0, "DIR", "invite: issue the node an identity from here")    \
	X(mesh, "mesh", 0, "IF[:MBPS]",                                                        \
	  "init, join: a mesh interface and its rate; may be repeated.\n" HELP_INDENT          \
	  "show topology, with no value: ask every node")                                      \
	X(edge, "edge", 0, "IF", "init, join: an edge interface; may be repeated")             \
	X(announce, "announce", 0, "PREFIX", "init: a prefix to announce; may be repeated")    \
	X(key, "key", 0, "FILE", "init: copy the mesh's key from here instead of making one")  \
	X(help, "help", 'h', NULL, "show this text")                                           \
	X(version, "version", 'V', NULL, "show the version")

enum ctl_option {
#define X(symbol, name, letter, value, help) OPTION_##symbol,
	CTL_OPTIONS(X)
#undef X
	OPTION_COUNT
};

struct invocation {
	const char *config_file;
	bool json;
	char **arguments; /* after the command's name */
	unsigned int given[OPTION_COUNT];
	const char *values[OPTION_COUNT][REPEATS_MAX];
};

/* The option's last value, or NULL. */
static inline const char *option_value(const struct invocation *call, enum ctl_option option)
{
	return call->given[option] > 0 ? call->values[option][call->given[option] - 1] : NULL;
}

/* arguments.c */

/* A number if the text is one, else a string, so that the reader of the JSON names any mistake. */
json_t *json_from_argument(const char *text);

/* An id if the text is all digits, and otherwise a name. */
json_t *json_from_node(const char *text);

/* -1 if the option is absent. Exits if it is no number from 1 to `most`. */
long option_number(const struct invocation *call, enum ctl_option option, long most);
long option_count(const struct invocation *call);

/* Appends each of the option's values. */
void option_append(json_t *list, const struct invocation *call, enum ctl_option option);

/* Logs the error unless the result is 0. */
int exit_status(int result, const struct error *error);

/* client.c. Each takes the request, and logs any failure. */

/* The daemon's answer, or NULL. */
json_t *client_ask(const struct invocation *call, json_t *request);

/* The same, but it sets the error and logs nothing. */
json_t *client_try(const struct invocation *call, json_t *request, struct error *error);

/* The stream, once the daemon has accepted the request, or NULL. */
FILE *client_subscribe(const struct invocation *call, json_t *request);

/* The next line, or NULL at the end. */
json_t *client_read(FILE *stream);

/* names.c */
void names_learn(const json_t *answer);

/* As text_named(). */
char *names_put_in(char *out, size_t size, const char *text);

/* Prints a line, with the names beside the ids. */
void say(const char *format, ...) PRINTF_LIKE(1);

/* render.c */

/* With escapes for all that could steer a terminal. Ends the line. */
void print_json(FILE *out, const json_t *json, size_t flags);
void render_json(const json_t *json);

/* Prints an answer to `show` as tables. */
void render_subject(const char *subject, const json_t *answer);
void render_hops(const json_t *path);

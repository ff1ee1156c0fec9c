/*
 * The control socket, and the operators' socket for the commands that only look. A client sends one
 * line of JSON, and gets one line back, or a stream.
 */
#pragma once

#include "controlplane/control/call.h"
#include "controlplane/daemon/daemon.h"

#include <poll.h>

#define CLIENTS_MAX 32
#define SERVER_FDS (CLIENTS_MAX + ACCESS_COUNT)

int server_open(const char *runtime_dir, struct error *error);
void server_close(const char *runtime_dir);

void server_watch(struct pollfd fds[SERVER_FDS]);
int64_t server_run(struct daemon *daemon, const struct pollfd fds[SERVER_FDS]);

void server_event(const struct core_event *event, const char *port, const char *name);
void server_captured(const struct msg_frame *frame);
bool server_is_capturing(uint8_t port);

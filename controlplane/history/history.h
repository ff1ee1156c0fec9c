/*
 * The node's history. The protocol thread records, and hands each minute to a thread that owns the
 * archive and writes the reports. So neither a slow disk nor a hub's week holds the protocol up.
 */
#pragma once

#include "controlplane/daemon/daemon.h"

/* Once privileges are dropped, since it starts the thread. */
void history_start(struct daemon *daemon);

/* Saves the rest, but does not wait long for the disk. */
void history_stop(struct daemon *daemon);

/* Returns when to call again. */
int64_t history_run(struct daemon *daemon);

void history_event(const struct core_event *event, const char *port);

/* As `recall` in struct core_settings. */
const char *history_recall(struct daemon *daemon, uint64_t ticket,
			   const struct history_query *query);

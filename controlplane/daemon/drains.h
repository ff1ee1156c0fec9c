/* What the operator has drained: the node, ports, or single neighbours. It outlasts a reboot. */
#pragma once

#include "common/base/log.h"
#include "common/ipc/messages.h"

void drains_load(void);

/*
 * A port of NULL is the whole node, and a neighbour of 0 the whole port. Undoing one also undoes
 * the narrower ones.
 */
int drains_change(const char *port, uint16_t neighbor, bool undo, struct error *error);
int drains_save(struct error *error);

struct port_drain drains_of(const char *port);
bool drains_whole_node(void);

/* Each link's keys for its echoes. They stay when the control plane goes. Links go by index. */
#pragma once

#include "dataplane/base/thread.h"
#include "dataplane/link/echo_tag.h"
#include "dataplane/port/port.h"

/* For workers. `*key` is NULL on a link without keys, where every echo passes. */
enum drop link_keys_check(const struct worker *worker, uint16_t link, struct wire_header *echo,
			  const struct echo_key **key);

/* The rest is for the main thread. */

void link_keys_set(uint16_t link, const struct msg_link_key *update, int64_t now_us);
void link_keys_forget(uint16_t link);

/* What a new control plane is told, which is never the key. */
struct msg_link_key link_keys_describe(uint16_t link, struct hop hop);

/* Tags an echo if the link has keys, and returns its size. */
size_t link_keys_tag(uint16_t link, struct wire_header *echo, size_t size);

/* The control plane has had a fresh frame from the neighbour. */
void link_keys_vouch(uint16_t link);

/*
 * A count that rises when the neighbour is heard, other than by data. `unchecked` counts all that
 * has come in its name, and is used only where nothing better can be had.
 */
uint64_t link_keys_heard(uint16_t link, const struct port *port, uint64_t unchecked);

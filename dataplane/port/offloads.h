/* Undoes what drivers do to a frame before XDP sees it, or leave undone. */
#pragma once

#include "common/config/config.h"

/* Switches off what would mislead this `interface` port. It stays off. Main thread only. */
void offloads_restrain(const struct port_config *port);

/*
 * A sender behind a veth or a virtual card leaves its TCP or UDP checksum to hardware that the
 * frame never passes, and XDP is not told. Completes such a checksum, and changes no other frame.
 */
void offloads_finish_checksum(void *frame, unsigned int length);

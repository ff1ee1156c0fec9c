/* What keeps a configured port from working on this box. The data plane and braidctl both ask. */
#pragma once

#include "common/config/config.h"

/* The most receive queues that a port reads. */
#define PORT_QUEUES_MAX 64

enum port_fault {
	PORT_SOUND,
	PORT_UNBOUND,  /* `braidctl bind` mends it */
	PORT_DOUBTFUL, /* it may open, but cannot be relied on */
	PORT_UNUSABLE,
};

/* Unless the port is sound, sets the error to "finding: remedy". The last ": " divides the two. */
enum port_fault port_find_fault(const struct config *config, const struct port_config *port,
				struct error *error);

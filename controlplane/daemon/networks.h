/* The networks that this box has an address on. */
#pragma once

#include "common/base/address.h"
#include "common/base/table.h"

struct network {
	struct prefix prefix;
};

/* Of struct network, and without braid0's. The caller clears it. */
struct table networks_read(void);

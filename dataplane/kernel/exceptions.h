/*
 * Finds the traffic for which the main table may not have the last word: what a policy rule could
 * route otherwise, and what an IPsec policy covers. It errs towards too much, which costs only
 * speed. The mirror's thread only.
 */
#pragma once

#include "common/kernel/netlink.h"
#include "dataplane/port/fast_path.h"

/*
 * Adds to both families' exceptions, IPv6 first. `xfrm` is NULL in a kernel without IPsec.
 * `detouring`: the FIB no longer says what the main table does.
 */
void exceptions_find(struct mnl_socket *requests, struct mnl_socket *xfrm, bool detouring,
		     struct fast_path paths[2]);

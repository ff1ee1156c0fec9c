/* A TCP connection that carries data one way. */
#pragma once

#include "tools/lab/simulator/hosts/congestion.h"
#include "tools/lab/simulator/hosts/flow.h"

/* With `bytes` 0 it has no end. Either way, both hosts abandon it at `stop_us`. */
void tcp_connect(const struct flow *flow, struct congestion *(*create_congestion)(int64_t),
		 uint64_t bytes, int64_t stop_us);

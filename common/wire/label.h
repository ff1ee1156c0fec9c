/* What a frame's header tells a queue about whose it is, as docs/wire-format.md specifies it. */
#pragma once

#include "common/wire/outer_class.h"

/* The flow hash has the flow in these low bits, and the subscriber in the rest. */
#define LABEL_FLOW_BITS 20
#define LABEL_FLOW_MASK ((1U << LABEL_FLOW_BITS) - 1)
#define LABEL_SUBSCRIBERS (1U << (32 - LABEL_FLOW_BITS))

/* Whether it asks for the class of calls. Routing protocols do too. */
static inline bool class_is_marked(uint8_t traffic_class)
{
	const uint64_t marks = UINT64_C(1) << DSCP_VOICE_ADMIT | UINT64_C(1) << DSCP_EF |
			       UINT64_C(1) << DSCP_CS6 | UINT64_C(1) << DSCP_CS7;

	return marks >> (traffic_class >> 2) & 1;
}

/* The stages among which `braidctl show stages` divides the workers' time, in a packet's order. */
#pragma once

#define STAGES(X)                                                               \
	X(receive, "reading frames from the ports")                             \
	X(kernel, "exchanging packets with the kernel")                         \
	X(relay, "checking mesh headers, and passing frames on")                \
	X(classify, "parsing IP packets, and choosing their paths")             \
	X(push, "adding mesh headers, and bonding")                             \
	X(seal, "encrypting")                                                   \
	X(open, "decrypting")                                                   \
	X(deliver, "putting packets in order, and taking them out of the mesh") \
	X(queue, "counting flows, and shaping")                                 \
	X(transmit, "handing frames to the ports")                              \
	X(poll, "asking ports that have nothing, and timers")                   \
	X(sleep, "waiting for work")

enum stage {
#define X(name, help) STAGE_##name,
	STAGES(X)
#undef X
	STAGE_COUNT
};

/* How long the workers time their stages when they are asked to. */
#define STAGES_TIMED_US SEC

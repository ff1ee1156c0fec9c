/* Frames between two nodes' control planes. They have a route, so relays carry them as data. */
#pragma once

#include "controlplane/core/neighbor/neighbors.h"

struct routed {
	enum payload_type type;
	uint16_t source;
	struct route route;
	const uint8_t *payload;
	size_t size;
	bool is_cut; /* the frame ends before its payload does, and `size` is what is there */
};

/* 0 if the frame is too short to have one. */
enum payload_type routed_type(const struct msg_frame *frame);

/* The payload points into the frame. */
bool routed_read(struct routed *routed, const struct msg_frame *frame);

/* Returns the frame's size, or 0 if its first link is gone. */
size_t routed_send(struct core_env *env, const struct neighbors *neighbors,
		   const struct routed *routed);

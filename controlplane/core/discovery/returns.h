/* The way back to each node that has lately sent us a request or a probe. */
#pragma once

#include "controlplane/core/base/message.h"

struct returns;

struct returns *returns_create(void);
void returns_destroy(struct returns *self);

/* For an inquiry whose route ends at this node. */
void returns_note(struct returns *self, const struct inquiry *inquiry, int64_t now_us);

/* NULL if no fresh route is known. */
const struct route *returns_find(const struct returns *self, uint16_t node, int64_t now_us);

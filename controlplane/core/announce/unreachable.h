/*
 * Nodes whose announcements still stand, but that searches cannot find. A node that loses power
 * withdraws nothing, and its announcements last for a quarter of an hour.
 */
#pragma once

#include "controlplane/core/base/env.h"

struct unreachable;

/* `timer` is brought forward whenever a node joins or leaves the list. */
struct unreachable *unreachable_create(struct core_env *env, struct timer *timer);
void unreachable_destroy(struct unreachable *self);
void unreachable_take_over(struct unreachable *self, struct unreachable *earlier);

void unreachable_add(struct unreachable *self, uint16_t node);
void unreachable_remove(struct unreachable *self, uint16_t node);

/* NEVER for a node that is not listed. */
int64_t unreachable_since_us(const struct unreachable *self, uint16_t node);

/* Forgets every node that has not been marked since the last sweep. */
void unreachable_mark(struct unreachable *self, uint16_t node);
void unreachable_sweep(struct unreachable *self);

/* Marks a node that only an adopted prefix names. That may last, so it gets no retries. */
void unreachable_mark_unheard(struct unreachable *self, uint16_t node);

/* There is reason to think that the node, or with 0 any node, is back. Returns if one is listed. */
bool unreachable_retry_soon(struct unreachable *self, uint16_t node);

/* A node that is due to be searched for again, or else 0, with `due_us` brought forward. */
uint16_t unreachable_next_retry(struct unreachable *self, int64_t *due_us);

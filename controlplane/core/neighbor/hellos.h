/* Hellos: periodic on every port, and triggered when what they say has changed. */
#pragma once

#include "controlplane/core/base/env.h"
#include "controlplane/core/neighbor/conflicts.h"
#include "controlplane/core/neighbor/neighbors.h"
#include "controlplane/core/neighbor/node_stats.h"
#include "controlplane/core/neighbor/ports.h"

struct hellos;

struct hellos *hellos_create(struct core_env *env, struct timer *timer, struct ports *ports,
			     struct neighbors *neighbors, struct node_stats *stats,
			     struct conflicts *conflicts);

/* The digest of the announcements held, which every hello carries. */
void hellos_set_digest(struct hellos *self, uint32_t digest);

/* Begins with short intervals, on a port that has come up. */
void hellos_start(struct hellos *self, struct core_port *port);
void hellos_link_changed(struct hellos *self, const struct link_change *change);
void hello_build(struct hellos *self, struct core_port *port, struct message *message);

/* How the neighbour's announcements compare with ours. */
enum digest_match {
	DIGEST_SAME,
	DIGEST_DIFFERS,
	DIGEST_NEEDS_SUMMARY,
};

enum digest_match hello_input(struct hellos *self, struct neighbor *from,
			      const struct hello *hello);

/* Returns when to call again. */
int64_t hellos_run(struct hellos *self);

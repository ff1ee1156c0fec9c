/*
 * A private copy of the node's state, for the HTTP thread. The protocol thread takes it in short
 * steps between its own work, so the size of the mesh does not decide how long that work waits.
 */
#pragma once

#include "controlplane/show/show_subscribers.h"

struct path_sample {
	struct pathset_key set;
	struct route route;
	enum path_health health;
	double share, traffic_bps, delay_us;
	uint64_t packets, bytes;
};

struct state_copy {
	bool attached; /* else the rest is incomplete */
	json_t *shown; /* the answers of `show` as one object, without the paths */

	/* There may be thousands, and so these are plain copies. */
	size_t path_count;
	struct path_sample *paths;
	struct table prefixes_by_target;
	size_t subscriber_count;
	struct subscriber_sample *subscribers;
};

/* Protocol thread. Call it on every turn until it returns the copy. Sets when to call again. */
struct state_copy *state_copy_step(struct daemon *daemon, int64_t *deadline_us);

/* Any thread. */
void state_copy_free(struct state_copy *state);

/* The path as a row of `show paths`, with the columns that a sample has. */
json_t *path_sample_json(const struct path_sample *path);

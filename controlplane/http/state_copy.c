#include "controlplane/http/state_copy.h"

#include "controlplane/core/announce/node_infos.h"
#include "controlplane/daemon/subscribers.h"
#include "controlplane/show/show_sessions.h"

#include <stdlib.h>

/* A step ends once it has done this much, counted in plain copies. It takes about 0.2 ms. */
#define STEP_WORK 1024
#define JSON_ROW_WORK 40

#define KEY_SIZE_MAX 32

struct part {
	enum show_subject subject;

	/* If set, the subject has a row for each record of this table, and is read in steps. */
	const struct table *(*table)(const struct core *core);

	/* Returns the work done. */
	unsigned int (*take)(const struct daemon *daemon, struct state_copy *state,
			     const void *record);
};

static struct {
	struct state_copy *state; /* NULL between copies */
	int64_t began_us;
	uint32_t query;
	size_t part;

	/* The table may change between steps, so a place in it is the last key read. */
	bool has_key;
	uint8_t key[KEY_SIZE_MAX];
} progress;

static unsigned int add_row(struct state_copy *state, enum show_subject subject, json_t *row)
{
	if (json_object_get(state->shown, show_subjects[subject]) == NULL)
		json_object_set_new(state->shown, show_subjects[subject], json_array());
	if (row != NULL)
		json_array_append_new(json_object_get(state->shown, show_subjects[subject]), row);
	return JSON_ROW_WORK;
}

static unsigned int take_neighbor(const struct daemon *daemon, struct state_copy *state,
				  const void *neighbor)
{
	return add_row(state, SHOW_neighbors, show_neighbor(daemon, neighbor)) +
	       add_row(state, SHOW_links, show_link(daemon, neighbor));
}

static unsigned int take_peer(const struct daemon *daemon, struct state_copy *state,
			      const void *peer)
{
	return add_row(state, SHOW_sessions, show_session(daemon, peer));
}

/* Only our own. If each node gave every name, their number would be the square of the mesh's size.
 */
static unsigned int take_info(const struct daemon *daemon, struct state_copy *state,
			      const void *record)
{
	const struct held_info *held = record;

	if (held->node != daemon->config->id)
		return 1;
	return add_row(state, SHOW_names,
		       json_pack("{si ss}", "node", held->node, "name", held->info.name));
}

static unsigned int take_prefix(const struct daemon *daemon, struct state_copy *state,
				const void *record)
{
	(void)daemon;
	table_get(&state->prefixes_by_target, record);
	return 1;
}

static unsigned int take_set(const struct daemon *daemon, struct state_copy *state,
			     const void *record)
{
	const struct path_set *set = record;

	(void)daemon;
	for (unsigned int i = 0; i < set->count; i++) {
		const struct core_path *path = set->paths[i];

		if (powerof2(state->path_count))
			state->paths = xrealloc(state->paths, MAX(2 * state->path_count, 1) *
								      sizeof(*state->paths));
		state->paths[state->path_count++] = (struct path_sample){
			.set = set->key,
			.route = path->known.route,
			.health = path->health,
			.share = path->known.share,
			.traffic_bps = path->known.rate_bps,
			.delay_us = path_delay_us(&path->known),
			.packets = path->packets,
			.bytes = path->bytes,
		};
	}
	return 1 + set->count;
}

static const struct part parts[] = {
	{.subject = SHOW_node},
	{.subject = SHOW_ports},
	{.subject = SHOW_drops},
	{.subject = SHOW_bonds},
	{.table = core_neighbors, .take = take_neighbor},
	{.table = core_node_infos, .take = take_info},
	{.table = core_peers, .take = take_peer},
	{.table = core_prefixes_by_target, .take = take_prefix},
	{.table = core_sets, .take = take_set},
};

/* Returns whether the part is complete. */
static bool step(const struct daemon *daemon, const struct part *part)
{
	const struct table *table;
	unsigned int work = 0;
	uint32_t at;

	if (part->table == NULL) {
		json_object_update_new(progress.state->shown, show_subject(daemon, part->subject));
		return true;
	}
	table = part->table(daemon->core);
	at = progress.has_key ? table_after(table, progress.key) : 0;
	while (at < table->count && work < STEP_WORK)
		work += part->take(daemon, progress.state, table->records[at++]);
	progress.has_key = at < table->count;
	if (progress.has_key)
		memcpy(progress.key, table->records[at - 1], MIN(table->key_size, KEY_SIZE_MAX));
	return !progress.has_key;
}

struct state_copy *state_copy_step(struct daemon *daemon, int64_t *deadline_us)
{
	struct state_copy *state = progress.state;

	if (state == NULL) {
		state = progress.state = xcalloc(1, sizeof(*state));
		state->shown = json_object();
		state->prefixes_by_target = TARGET_INDEX;
		progress.began_us = daemon->now_us;
		subscribers_ask(daemon);
		progress.query = daemon_query(daemon);
	}
	state->attached = daemon_is_attached(daemon);
	/* A data plane that hangs must not hang the metrics too. Its last counters will do. */
	*deadline_us = progress.began_us + SEC;
	if (state->attached && daemon->counters.query < progress.query &&
	    daemon->now_us < *deadline_us)
		return NULL;
	*deadline_us = daemon->now_us;
	if (state->attached && step(daemon, &parts[progress.part]))
		progress.part++;
	if (state->attached && progress.part < ARRAY_SIZE(parts))
		return NULL;
	if (state->attached) {
		json_object_set_new(state->shown, "faults", show_faults(daemon));
		state->subscriber_count = daemon->config->subscribers.count;
		state->subscribers = subscriber_samples(daemon);
	}
	memset(&progress, 0, sizeof(progress));
	return state;
}

void state_copy_free(struct state_copy *state)
{
	if (state == NULL)
		return;
	json_decref(state->shown);
	free(state->paths);
	free(state->subscribers);
	table_clear(&state->prefixes_by_target);
	free(state);
}

json_t *path_sample_json(const struct path_sample *path)
{
	json_t *hops = json_array(), *links = json_array();

	for (unsigned int i = 0; i < path->route.count; i++) {
		struct hop hop = path->route.hops[i];

		json_array_append_new(hops, json_integer(hop.node));
		json_array_append_new(links,
				      json_pack("{si si}", "to", hop.node, "tx_port", hop.tx_port));
	}
	return json_pack("{si so so so ss so sI sI so so}", "node", route_end(&path->route), "rule",
			 show_rule(path->set), "hops", hops, "links", links, "state",
			 path_health_name(path->health), "share", show_number(path->share),
			 "packets", (json_int_t)path->packets, "bytes", (json_int_t)path->bytes,
			 "traffic_mbps", show_number(path->traffic_bps / 1e6), "delay_ms",
			 show_number(path->delay_us / 1e3));
}

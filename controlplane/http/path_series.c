#include "controlplane/http/path_series.h"

#include <math.h>
#include <stdlib.h>

struct target_prefixes {
	uint32_t target;
	unsigned int count;
	uint64_t hash;
	struct prefix named[PREFIXES_NAMED];
};

struct destination {
	uint16_t id_be; /* so that the table sorts by id */
	unsigned int paths_up;
	double traffic_bps, delay_us;
};

static void name_prefixes(struct table *targets, const struct state_copy *state)
{
	for (size_t i = 0; i < state->prefix_count; i++) {
		const struct prefix_sample *sample = &state->prefixes[i];
		struct target_prefixes *target = table_get(targets, &sample->target);
		char text[PREFIX_TEXT_SIZE];

		if (target->count == PREFIXES_NAMED)
			continue;
		target->named[target->count++] = sample->prefix;
		for (const char *c = prefix_format(&sample->prefix, text); *c != '\0'; c++)
			target->hash = mix64(target->hash + (uint8_t)*c);
	}
}

/* Of just what the labels show, so that no two rows can have the same. */
static uint64_t labels_hash(const struct path_sample *path, const struct target_prefixes *target)
{
	uint64_t hash = mix64(target->hash + path->set.rule + 1);

	for (unsigned int i = 0; i < path->route.count; i++)
		hash = mix64(hash + (path->route.hops[i].node << 8 | path->route.hops[i].tx_port));
	return hash;
}

static json_t *row_json(const struct path_sample *path, const struct target_prefixes *target)
{
	json_t *row = path_sample_json(path), *prefixes = json_array();
	char text[PREFIX_TEXT_SIZE];

	for (unsigned int i = 0; i < target->count; i++)
		json_array_append_new(prefixes,
				      json_string(prefix_format(&target->named[i], text)));
	json_object_set_new(row, "prefixes", prefixes);
	return row;
}

/* Bytes sent only grow, so the order is steadier than one by rate would be. */
static int busiest_first(const void *left, const void *right, void *paths)
{
	const struct path_sample *a = (struct path_sample *)paths + *(const size_t *)left;
	const struct path_sample *b = (struct path_sample *)paths + *(const size_t *)right;

	if (a->bytes != b->bytes)
		return a->bytes > b->bytes ? -1 : 1;
	return (a > b) - (a < b);
}

json_t *path_series_choose(struct label_limit *limit, const struct state_copy *state,
			   int64_t now_us)
{
	struct table targets = TABLE_OF(struct target_prefixes, target, UINT32_MAX);
	size_t *order = xcalloc(state->path_count, sizeof(*order));
	json_t *rows = json_array();

	label_limit_begin_scrape(limit);
	name_prefixes(&targets, state);
	for (size_t i = 0; i < state->path_count; i++)
		order[i] = i;
	qsort_r(order, state->path_count, sizeof(*order), busiest_first, state->paths);
	for (size_t i = 0; i < state->path_count; i++) {
		const struct path_sample *path = &state->paths[order[i]];
		const struct target_prefixes *target = table_get(&targets, &path->set.target);

		if (label_limit_admit(limit, labels_hash(path, target), now_us))
			json_array_append_new(rows, row_json(path, target));
	}
	free(order);
	table_clear(&targets);
	return rows;
}

json_t *path_series_destinations(const struct state_copy *state)
{
	struct table ends = TABLE_OF(struct destination, id_be, UINT32_MAX);
	struct destination *end;
	json_t *rows = json_array();

	for (size_t i = 0; i < state->path_count; i++) {
		const struct path_sample *path = &state->paths[i];

		end = table_get(&ends, &(uint16_t){htobe16(route_end(&path->route))});
		end->traffic_bps += path->traffic_bps;
		if (path->health <= PATH_BACKUP)
			end->delay_us = end->paths_up++ == 0 ? path->delay_us
							     : MIN(end->delay_us, path->delay_us);
	}
	TABLE_FOREACH(end, &ends)
		json_array_append_new(
			rows,
			json_pack("{si si so so}", "node", be16toh(end->id_be), "paths_up",
				  end->paths_up, "traffic_mbps",
				  show_number(end->traffic_bps / 1e6), "delay_ms",
				  show_number(end->paths_up > 0 ? end->delay_us / 1e3 : NAN)));
	table_clear(&ends);
	return rows;
}

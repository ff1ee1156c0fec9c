#include "controlplane/http/path_series.h"

#include <math.h>
#include <stdlib.h>

struct destination {
	uint16_t id_be; /* so that the table sorts by id */
	unsigned int paths_up;
	double traffic_bps, delay_us;
};

/* Of just what the labels show, so that no two rows can have the same. */
static uint64_t labels_hash(const struct path_sample *path, const struct table *by_target)
{
	uint64_t hash = mix64(path->set.rule + 1);
	const struct prefix *prefix;

	for (unsigned int i = 0;
	     i < PREFIXES_NAMED && (prefix = target_prefix(by_target, path->set.target, i)) != NULL;
	     i++)
		for (size_t at = 0; at < sizeof(*prefix); at++)
			hash = mix64(hash + ((const uint8_t *)prefix)[at]);

	for (unsigned int i = 0; i < path->route.count; i++)
		hash = mix64(hash + (path->route.hops[i].node << 8 | path->route.hops[i].tx_port));
	return hash;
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
	const struct table *by_target = &state->prefixes_by_target;
	size_t *order = xcalloc(state->path_count, sizeof(*order));
	json_t *rows = json_array();

	label_limit_begin_scrape(limit);

	for (size_t i = 0; i < state->path_count; i++)
		order[i] = i;
	qsort_r(order, state->path_count, sizeof(*order), busiest_first, state->paths);
	for (size_t i = 0; i < state->path_count; i++) {
		const struct path_sample *path = &state->paths[order[i]];
		json_t *row;

		if (!label_limit_admit(limit, labels_hash(path, by_target), now_us))
			continue;
		row = path_sample_json(path);
		json_object_set_new(row, "prefixes", show_prefixes(by_target, path->set.target));
		json_array_append_new(rows, row);
	}
	free(order);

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

/*
 * A mesh as a picture shows it. map_read() makes one, map_lay_out() gives its nodes their places,
 * and map_draw() writes it as SVG of any size.
 */
#pragma once

#include "common/base/json_field.h"
#include "common/wire/hop_record.h"
#include "common/wire/wire.h"

#define MAP_NODES_MAX 16384
#define MAP_LINKS_MAX 131072
#define MAP_NO_NODE UINT32_MAX

struct point {
	double x, y;
};

enum map_presence {
	MAP_ANSWERED,
	MAP_SILENT,
	MAP_LOST, /* unreachable or revoked */
};

struct map_node {
	const char *id, *name; /* the name is the id, if it has no other */
	enum map_presence presence;
	bool gateway, has_location, on_path;
	double latitude, longitude;
	uint32_t degree;
};

struct map_link {
	uint32_t ends[2];
	uint8_t ports[2]; /* 0: unknown */
	enum link_state state;
	double rate_mbps, load; /* NAN: unknown */
	double shares[2];       /* of the paths' traffic, that leaves each end */
	bool on_path;
	uint32_t lane, lanes; /* among the links between the same two nodes */
};

struct map_path {
	double share;
	bool up;
	uint32_t count, nodes[ROUTE_MAX_HOPS];
};

struct map {
	json_t *source; /* owns the texts */
	const char *title;
	uint32_t self; /* where the paths begin, or MAP_NO_NODE */
	uint32_t node_count, link_count, links_down, path_count;
	struct map_node *nodes;
	struct map_link *links;
	struct map_path *paths; /* the largest share first */
};

/*
 * From anything that exports.h reads. Its member "paths", if there is one, is as `braidctl ping
 * --json` has it. `file` is for errors.
 */
int map_read(struct map *map, json_t *graph, const char *file, struct error *error);
void map_free(struct map *map);

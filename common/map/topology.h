/* A mesh and its demands. A node's id in the protocol is its index plus one. */
#pragma once

#include "common/base/json_field.h"

#define DEMAND_TO_GATEWAY (-1)
#define DEFAULT_DELAY_MS 1

struct topology_node {
	const char *name;
	bool gateway, offline;
	bool backup; /* as a gateway */
	unsigned int link_count;
	unsigned int part_of; /* the index plus one of the hub whose surplus links it takes, or 0 */
	unsigned int last_unpaired; /* the index plus one of a link from it, or 0 */
	struct field listed;        /* its first entry in the file, while that is open */
};

/* Full duplex, unless it has a channel. Direction 0 leaves ends[0]. */
struct topology_link {
	unsigned int ends[2];
	double rate_bps[2];
	int64_t delay_us;
	uint16_t channel;
	bool down;
	bool rate_assumed;
	bool both_listed;
	bool backup;                   /* set so at ends[0] */
	unsigned int earlier_unpaired; /* from ends[0], as `last_unpaired` */

	/* For a picture */
	bool held;
	uint8_t ports[2]; /* 0: unknown */
	double load;      /* NAN: unknown */
};

struct demand {
	unsigned int source;
	int target;
	double rate_bps;
};

struct topology {
	json_t *index;   /* from id to index; owns the names */
	json_t *aliases; /* from a node's other addresses and names to its index; -1 if shared */
	unsigned int node_count, link_count, demand_count;
	struct topology_node *nodes;
	struct topology_link *links;
	struct demand *demands;
	double optimum; /* the best possible peak utilisation, or 0 if it is not known */
};

void topology_init(struct topology *topology);
void topology_free(struct topology *topology);

/* The index of the node with that id, which is added if it is new. */
unsigned int topology_add_node(struct topology *topology, const char *id);
void topology_add_alias(struct topology *topology, unsigned int node, const char *alias);

/* Unless `both_listed`, it may instead complete a link that was added from its other end. */
void topology_add_link(struct topology *topology, struct topology_link link);

/*
 * A port's number is one byte, so a hub with more links than that becomes several nodes of one
 * name, joined by links that add no delay and never fill. Call it once every link is there.
 */
void topology_split_hubs(struct topology *topology);

/* The node itself, or the hub that it is a part of. */
unsigned int topology_whole(const struct topology *topology, unsigned int node);

/* The index of the node with that id or alias, or -1. */
int topology_find(const struct topology *topology, const char *name);

/* Whether one of the first `count` links joins the two nodes. */
bool topology_joins(const struct topology *topology, unsigned int count, unsigned int a,
		    unsigned int b);

/* A node's id as a file gives it. Some write numbers, whose text then goes into `number`. */
const char *topology_read_id(struct field field, char number[32]);

/* The index of the node that the field names. If there is none, that is an error. */
unsigned int topology_read_node(const struct topology *topology, struct field field);

/* Works out, from announcements and static rules, where each prefix leads, and installs that. */
#pragma once

#include "controlplane/core/announce/announcements.h"
#include "controlplane/core/announce/origin.h"
#include "controlplane/core/announce/unreachable.h"

struct mesh_prefix {
	struct prefix prefix;
	uint32_t target; /* as installed */
	uint8_t kind;    /* enum route_kind, as installed */
	bool lost;       /* as installed */
	bool own;
	bool outranks;               /* a node that can be reached has it in its `announce` */
	bool redistributed;          /* none does, and a node has taken it from its kernel */
	bool adopted;                /* from the data plane, and not yet heard from the mesh */
	bool announced;              /* else its nodes come from a static rule */
	bool has_proven;             /* an announcer that is neither a backup nor in doubt */
	unsigned int count, backups; /* the backups come last */
	uint16_t *nodes;
};

/* A record of the index of the installed prefixes by their targets. It is all key. */
struct target_prefix {
	uint32_t target;
	struct prefix prefix;
	uint16_t zero;
};

#define TARGET_INDEX                                              \
	((struct table){.limit = PREFIXES_MAX,                    \
			.key_size = sizeof(struct target_prefix), \
			.record_size = sizeof(struct target_prefix)})

/* Counting from 0, one of the prefixes that lead to the target. NULL beyond the last. */
const struct prefix *target_prefix(const struct table *index, uint32_t target, unsigned int nth);

bool prefix_has_node(const struct mesh_prefix *entry, uint16_t node);

struct prefixes;

struct prefixes *prefixes_create(struct core_env *env, struct timer *timer,
				 struct announcements *announcements, struct origin *origin,
				 struct unreachable *unreachable);
void prefixes_destroy(struct prefixes *self);
void prefixes_take_over(struct prefixes *self, const struct prefixes *earlier);

/* Of struct mesh_prefix. */
const struct table *prefixes_table(const struct prefixes *self);

struct prefix_counts {
	unsigned int configured; /* of the table's, those that are not redistributed */
	unsigned int left_out;   /* announced, but there was no room */
};

struct prefix_counts prefixes_counts(const struct prefixes *self);

/* Of struct refused_prefix. */
const struct table *prefixes_refused(const struct prefixes *self);

/* Of uint16_t: at a border, the nodes that its routes lead to. Elsewhere none. */
const struct table *prefixes_announcers(const struct prefixes *self);

/* Whether the node is one of the target's only for the rules that name it in `gateways`. */
bool prefixes_is_outranked(const struct prefixes *self, uint32_t target, uint16_t node);

/* Of struct target_prefix. */
const struct table *prefixes_by_target(const struct prefixes *self);

/* The nodes that a target stands for. Returns their number. */
unsigned int prefixes_target_nodes(const struct prefixes *self, uint32_t target,
				   uint16_t nodes[GATEWAYS_MAX]);
bool prefixes_has_group(const struct prefixes *self, uint32_t target);

/* Whether the node is a backup among the group's gateways, and one of the others is healthy. */
bool prefixes_gateway_is_backup(const struct prefixes *self, uint32_t target, uint16_t node);

/* The flows that are pinned to this one of the group's gateways are to move to another now. */
void prefixes_pass_over(struct prefixes *self, uint32_t target, uint16_t node);

/* Whether `accept` would let the node be one of the group's gateways. */
bool prefixes_would_accept(const struct prefixes *self, uint32_t target, uint16_t node);

/* Whether a prefix of ours would take over one of the node's, if that could not be reached. */
bool prefixes_is_fallback_for(const struct prefixes *self, uint16_t node);

/* What the data plane held at the start stays until the mesh has been heard. */
void prefix_adopt(struct prefixes *self, const struct msg_prefix *installed);
bool prefixes_are_adopting(const struct prefixes *self);

/* A neighbour holds the same announcements as we do. */
void prefixes_neighbor_in_sync(struct prefixes *self);
bool prefixes_mesh_is_heard(const struct prefixes *self);

/* Schedules a run. */
void prefixes_changed(struct prefixes *self);

/* Returns when to call again. */
int64_t prefixes_run(struct prefixes *self);

/*
 * The protocol core. It does no I/O and reads no clock: a driver gives it the time and the data
 * plane's messages, and it answers with messages of its own. The daemon, braid-sim and
 * braid-radio are such drivers.
 */
#pragma once

#include "common/base/table.h"
#include "controlplane/core/base/env.h"

struct mesh_graph;
struct core;
struct core_path;
struct neighbor;
struct offer;
struct path_set;
struct signed_credential;

/* The core stays silent until it has been given MSG_SYNCED. */
struct core *core_create(const struct core_settings *settings, int64_t now_us);
void core_destroy(struct core *core);

/*
 * For a reload that leaves the keys, the identity and the security settings as they were. A new
 * core carries on the announcements of the one before, which is then fit only to be destroyed.
 */
void core_take_over(struct core *core, struct core *earlier);

/* Equal copies of these settings take the place of those that the core was given. */
void core_move_settings(struct core *core, const struct policy_config *policy,
			const struct accept_list *accept);

void core_input(struct core *core, int64_t now_us, const struct msg *msg);

/* Does what is due, and returns when to call again. Call it after every other call, too. */
int64_t core_run(struct core *core, int64_t now_us);

/* Replaces the prefixes that this node may announce, or updates their health. */
void core_offer(struct core *core, int64_t now_us, const struct offer *offers, unsigned int count);

/* The same, for prefixes that have no check. */
void core_announce(struct core *core, int64_t now_us, const struct prefix *prefixes,
		   unsigned int count);

/* Keeps and spreads a credential, and says whether it was news. The node must have an identity. */
bool core_learn(struct core *core, int64_t now_us, const struct signed_credential *credential);

/* How long the default policy expects a link to last. Not finite if it does not say. */
double core_link_lifetime_s(struct core *core, int64_t now_us, struct hop hop);

/* A reading of the strength with which a neighbour is heard. */
void core_signal(struct core *core, int64_t now_us, struct hop hop, double dbm);

/* Lets a node that was known to seal its payloads have less protection, or none. */
void core_forget(struct core *core, int64_t now_us, uint16_t node);

/*
 * Surveys the mesh for one who asked at `asked_us`. Call again, with the same time, until it
 * returns the graph, which lasts until the next call. That is an earlier one if the rate limit
 * says so.
 */
const struct mesh_graph *core_survey(struct core *core, int64_t now_us, int64_t asked_us);

/*
 * Fetches a report of another node's history. Call again, many times a second, until it returns the
 * text, which lasts until the next call, or sets `why` to words that follow "node 7".
 */
const char *core_fetch_history(struct core *core, int64_t now_us,
			       const struct history_request *request, const char **why);

/* For drivers that show the state. Each part's header describes its records. */
const struct core_env *core_env(const struct core *core);
const struct table *core_ports(const struct core *core);
const struct table *core_neighbors(const struct core *core);
const struct table *core_conflicts(const struct core *core);
const struct table *core_announcements(const struct core *core);
const struct table *core_node_infos(const struct core *core);
const struct node_info *core_node_info(const struct core *core, uint16_t node); /* or NULL */
const struct table *core_prefixes(const struct core *core);
const struct table *core_refused_prefixes(const struct core *core);
const struct table *core_offers(const struct core *core);
const struct table *core_peers(const struct core *core);
const struct table *core_sets(const struct core *core);
const struct table *core_prefixes_by_target(const struct core *core);
const struct neighbor *core_find_neighbor(const struct core *core, struct hop hop);

/* What is wrong with this node, as it tells a survey. */
struct faults core_faults(const struct core *core);

/* Announced prefixes for which the table of core_prefixes() has no room. */
unsigned int core_prefixes_left_out(const struct core *core);

/* Whether this node keeps out of the mesh, because an older one has its id. */
bool core_is_yielding(const struct core *core);

/* The floods and link users that this node remembers as a relay. */
unsigned int core_relay_entries(const struct core *core);

/* Why the path has its share, in its policy's terms. */
void core_explain_path(const struct core *core, const struct path_set *set,
		       const struct core_path *path, char *text, size_t size);

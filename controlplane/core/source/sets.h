/* A path set is made when traffic asks for it, kept current while traffic lasts, then dropped. */
#pragma once

#include "controlplane/core/source/paths.h"

struct sets;

struct sets *sets_create(struct source source, struct timer *timer);
void sets_destroy(struct sets *self);

/* Of struct path_set. */
const struct table *sets_table(const struct sets *self);
void sets_explain(const struct sets *self, const struct path_set *set, const struct core_path *path,
		  char *text, size_t size);

/* For the `find_route` hook of the sessions. */
bool sets_find_route(const struct sets *self, uint16_t node, unsigned int turn,
		     struct session_route *found);

/* From the data plane */
void set_adopt(struct sets *self, const struct msg_pathset *installed);
void set_want(struct sets *self, struct pathset_key key);
void set_usage(struct sets *self, const struct msg_usage *usage);

/* Keeps the set current for a while as traffic would, but never by a backup link. */
void set_watch(struct sets *self, struct pathset_key key);

/* As set_want(), so that a dead target is noticed. As set_watch() if only a backup reaches it. */
void set_monitor(struct sets *self, struct pathset_key key);
void set_probe_soon(struct sets *self, struct pathset_key key);

/* From the mesh */
void set_reply(struct sets *self, const struct probe *reply);
void sets_overhear_request(struct sets *self, const struct request *request);
void sets_probed_by(struct sets *self, const struct route_query *query);
void sets_notice(struct sets *self, const struct notice *notice);

/* From the other parts of this node */
void sets_own_link_changed(struct sets *self, uint16_t neighbor);
void sets_session_changed(struct sets *self, uint16_t node);
void sets_own_new_link(struct sets *self);
void sets_follow_prefixes(struct sets *self);

/* Gives up even a set's last path, if it leads through a revoked node. Decides every set afresh. */
void sets_avoid_revoked(struct sets *self);

/* Searches now for the node, or with 0 for every node, if it has been given up. */
void sets_retry_unreachable(struct sets *self, uint16_t node);

/* Returns when to call again. */
int64_t sets_run(struct sets *self);

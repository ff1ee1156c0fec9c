/* What this node tells any that surveys the mesh. The asker does all the work, and keeps the state.
 */
#pragma once

#include "controlplane/core/survey/survey_message.h"

struct answers;

struct answers *answers_create(struct core_env *env, struct neighbors *neighbors);
void answers_destroy(struct answers *self);

/* A neighbour that is forgotten is still reported, as a dead link, until it returns. */
void answers_link_lost(struct answers *self, const struct neighbor *neighbor);
void answers_link_found(struct answers *self, const struct neighbor *neighbor);

/* Fills in the answer's own fields, with the links from `message->first` on. */
void answer_fill(struct answers *self, struct survey_message *message);

/* Turns the question into its answer, and sends that, unless it is a replay or one too many. */
void answer_question(struct answers *self, struct survey_message *message);

/* The links that are dead now are no longer faults. */
void answers_dismiss_lost(struct answers *self);

struct faults answers_faults(struct answers *self);

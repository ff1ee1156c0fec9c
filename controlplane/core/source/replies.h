/* What the mesh tells a set about its paths. */
#pragma once

#include "controlplane/core/source/paths.h"

void set_take_reply(struct source *source, struct path_set *set, const struct probe *reply);

/* Returns whether the notice concerned the set. */
bool set_take_notice(struct source *source, struct path_set *set, const struct notice *notice);

/* What `balanced` does where every link is on one channel. */
#pragma once

#include "controlplane/policy/policy.h"

void one_channel_price(const struct parameters *parameters, const struct hop_view *view,
		       struct hop_record *record);
struct search one_channel_plan(const struct choice *choice, const struct search_history *history);
void one_channel_split(struct choice *choice);
bool one_channel_notifies(const struct hop_record *told, const struct hop_record *now);
void one_channel_explain(const struct choice *choice, const struct policy_path *path, char *text,
			 size_t size);

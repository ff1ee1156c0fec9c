/* Which of a bond's strands are worth using. Only bond.c calls this. */
#pragma once

#include "common/path/bond.h"

void roles_begin_trial(struct bond *bond, struct bond_strand *strand);

/* For a strand that has just been reported on. */
void roles_take_news(struct bond *bond, struct bond_strand *strand, bool lost, int64_t now_us);

/* Brings the roles, and all that follows from them, up to date. Sets `review_us`. */
void roles_review(struct bond *bond, int64_t now_us);

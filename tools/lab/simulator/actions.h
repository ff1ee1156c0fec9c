/* What a plan does to its network, or asks of it, while it runs. */
#pragma once

#include "tools/lab/simulator/plan.h"

/* A question gets an `answer` in its own object. A bad action fails its document. */
void action_carry_out(struct plan *plan, struct field action);

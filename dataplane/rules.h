/* Finds the first policy rule that a flow matches. */
#pragma once

#include "flow.h"

/* Stores each flow's rule, counted from 1, or 0 for none. */
void rules_classify(const struct flow *flows, uint32_t *rules, unsigned int count);

/* An ACL cannot change while it is read, so this builds new ones and swaps. Main thread only. */
void rules_install(const struct msg_rules *rules);

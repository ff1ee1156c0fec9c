/* Tells the operator of a port whose `rate_mbps` does not fit a link. */
#pragma once

#include "common/ipc/messages.h"

#define RATE_ADVICE_SIZE 160

/* Returns `text`, or NULL if there is nothing to say. */
const char *rate_advice(const struct link_findings *findings, char text[RATE_ADVICE_SIZE]);

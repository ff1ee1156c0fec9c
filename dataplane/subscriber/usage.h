/* What each subscriber and the heaviest hosts send and receive, for the operator. Main thread. */
#pragma once

#include "common/ipc/messages.h"

/* Takes a part of the list of subscribers. */
void usage_take_subscribers(const struct msg_subscribers *part);

/* Measures the rates, if a second has passed. */
void usage_measure(int64_t now_us);

/* Tells the control plane. */
void usage_report(int64_t now_us);

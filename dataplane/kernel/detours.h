/*
 * While a gateway's check fails, the kernel still has its route through the dead uplink. Policy
 * rules then send the prefix to another gateway instead, and leave that route in place for the
 * check, which must go on testing it. The mirror's thread only.
 */
#pragma once

#include "common/ipc/messages.h"
#include "common/kernel/netlink.h"

/* Also removes the rules that a killed data plane left behind. */
void detours_init(struct mnl_socket *requests);

/* Detours those of the checked prefixes that lead to another node. Returns true on a change. */
bool detours_update(const struct msg_checked *checked);

/* Puts back what another program has removed, as network managers do with rules not their own. */
void detours_repair(void);

bool detours_exist(void);

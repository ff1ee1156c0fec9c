/*
 * While a gateway's own traffic goes round its dead uplink, its check must not. The kernel's rules
 * tell the two apart by user. An installed control plane has a user of its own. One that runs as
 * root starts its checks under a spare user id for that time, with all of root's capabilities.
 */
#pragma once

#include <sys/types.h>

uid_t check_user(void);

/* Commands that are started between these two calls run as check_user(). */
void check_user_enter(void);
void check_user_leave(void);

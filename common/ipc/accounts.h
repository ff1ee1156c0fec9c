/* The accounts that the package makes. A machine that braid is not installed on has none. */
#pragma once

#include <sys/types.h>

/* Runs the control plane, and owns the key. */
#define SERVICE_USER "braid"

/* Members may use every command of braidctl. */
#define SERVICE_GROUP "braid"

/* Members may use the commands that only look. */
#define OPERATOR_GROUP "braid-operator"

#define NO_USER ((uid_t)-1)
#define NO_GROUP ((gid_t)-1)

uid_t service_user(void);
gid_t group_named(const char *name);

/* Who may be at the other end of the channel's socket. The kernel says who is (SO_PEERCRED). */
#pragma once

#include "common/base/log.h"

/* Root, this process's own user, the service's user, or the owner of the mesh's key. */
int peer_check_controlplane(int socket, const char *key_file, struct error *error);

/* Root, this process's own user, or the owner of the runtime directory. */
int peer_check_dataplane(int socket, const char *runtime_dir, struct error *error);

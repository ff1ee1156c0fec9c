/* Reads security.key_file, for the daemon and for braidctl. */
#pragma once

#include "controlplane/core/base/auth.h"

int keyfile_load(const char *file, struct keyring *keyring, struct error *error);

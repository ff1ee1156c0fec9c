/* Reads security.key_file, for the daemon and for braidctl. */
#pragma once

#include "common/base/text_file.h"
#include "controlplane/core/base/auth.h"

int keyfile_load(const char *file, struct keyring *keyring, struct error *error);

/* A file_printer for a struct keyring. */
void keyfile_print(FILE *out, const void *keyring);

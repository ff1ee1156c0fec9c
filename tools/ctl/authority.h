/* The commands that make identities and end them. */
#pragma once

#include "tools/ctl/base/ctl.h"

int command_authority(const struct invocation *call);
int command_revoke(const struct invocation *call);

/* Prints an identity for --id and --prefix. `member` is a node of the same mesh, or NULL. */
int authority_issue(const struct invocation *call, const char *directory,
		    const struct config *member, FILE *out, struct error *error);

/* The shell has made the output file, probably readable by others. */
void keep_output_private(void);

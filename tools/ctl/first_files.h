/* A new node's configuration, key and identity, as `init` and `join` write them. */
#pragma once

#include "controlplane/core/base/auth.h"
#include "tools/ctl/base/ctl.h"

struct first_files {
	json_t *node, *announce, *security; /* sections, which the options add to */
	struct keyring keys;
	bool keys_are_given;  /* else a key file that is there already is kept */
	const char *identity; /* its file's text, or NULL */
};

/* The "node" section, by --id and --name. */
json_t *node_section(const struct invocation *call);

/* Takes the sections. It replaces no file, and on failure leaves none. */
int first_files_write(const struct invocation *call, const struct first_files *files,
		      struct error *error);

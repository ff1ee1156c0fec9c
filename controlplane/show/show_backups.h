/* What the views say of backup links and prefixes. Each function adds its keys to a row. */
#pragma once

#include "controlplane/core/announce/prefixes.h"
#include "controlplane/daemon/daemon.h"

json_t *show_backups_of_node(const struct daemon *daemon, json_t *row);
json_t *show_backup_of_link(const struct daemon *daemon, const struct neighbor *link, json_t *row);
json_t *show_backups_of_route(const struct daemon *daemon, const struct mesh_prefix *entry,
			      json_t *row);

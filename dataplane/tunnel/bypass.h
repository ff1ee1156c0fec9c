/* Finds a way to an address that does not lead into the mesh. Slow thread only. */
#pragma once

#include "dataplane/tunnel/path.h"

/*
 * Leaves `ifindex` 0 if the kernel does not route the path to braid0. Otherwise it names the
 * interface that would win without braid's routes. Returns false if there is none.
 */
bool bypass_mesh(struct tunnel_path *path);

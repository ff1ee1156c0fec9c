/* A port's number is on the wire and in other nodes' paths, so it stays while others come and go.
 */
#pragma once

#include "common/config/config.h"

/* By number, less one. Starts zeroed. */
struct port_numbers {
	struct port_number {
		char name[PORT_NAME_SIZE]; /* of its latest port, or empty if it has had none */
		enum port_role role;
		uint64_t settings; /* a digest of all but the name */
	} of[PORTS_MAX];
};

/*
 * Gives each of the configuration's ports its place in `at`, and the other places NULL. A port that
 * is only renamed keeps its number. Otherwise a number is taken from a former port only if no other
 * is left, and never changes its role, since frames may still be on their way to it. Returns a port
 * that is left without one, or NULL.
 */
const struct port_config *port_numbers_assign(struct port_numbers *numbers,
					      const struct config *config,
					      const struct port_config *at[PORTS_MAX]);

/* A list of names, with null for an unused number. */
json_t *port_numbers_json(const struct port_config *const at[PORTS_MAX]);

/* Takes from such a list those that the configuration still has. */
void port_numbers_recall(struct port_numbers *numbers, const json_t *list,
			 const struct config *config);

/* What is served at each URL. For the HTTP thread. */
#pragma once

#include "controlplane/http/state_copy.h"

#include <microhttpd.h>
#include <stdio.h>

struct web_request {
	struct MHD_Connection *connection;
	const struct state_copy *state;
	json_t *graph; /* NetJSON of the whole mesh */
	int64_t graph_us, now_us;
	const json_t *history;
};

struct resource {
	const char *url, *type;

	/* Either it is a file, */
	const unsigned char *bytes;
	const unsigned int *size;

	/* or it is written from the request's state, its graph or its history. */
	int (*write)(FILE *out, const struct web_request *request, struct error *error);
	bool needs_state, needs_graph, needs_history;
};

/* What a request for a history asks for. Any value is made to fit. */
struct history_request resource_history_wanted(struct MHD_Connection *connection);

/* NULL if there is none. All but the metrics belong to the status page. */
const struct resource *resource_find(const char *url, bool with_page);

/* One request on the control socket, as the server and the commands share it. */
#pragma once

#include "common/base/json_field.h"
#include "controlplane/core/base/history_query.h"

enum stream {
	STREAM_NONE,
	STREAM_EVENTS,
	STREAM_CAPTURE,
};

/* What a client may do, by the socket that it came in on. Each includes those before it. */
enum access {
	ACCESS_LOOK,
	ACCESS_CHANGE,
	ACCESS_COUNT
};

/* What a command keeps between one turn of the loop and the next. */
struct call {
	json_t *request;
	enum access access;
	int64_t began_us;
	uint32_t query;
	bool timing; /* the data plane has been asked to time its stages, or to test a link */
	bool reloaded;
	int64_t attached_us; /* when it last had a data plane, which a reload leaves briefly */
	enum stream stream;
	uint8_t port;
	struct history_request history;
};

json_t *call_error(const char *format, ...) PRINTF_LIKE(1);

#include "controlplane/history/ask.h"

#include "controlplane/history/history.h"

#include <sodium.h>
#include <time.h>

static json_t *failure(const struct history_request *request, const char *why)
{
	return json_pack("{so}", "error", json_sprintf("node %u %s", request->node, why));
}

json_t *history_ask(struct daemon *daemon, struct history_request *request)
{
	const char *text = NULL, *why = NULL;
	json_t *report;

	if (request->ticket == 0) {
		randombytes_buf(&request->ticket, sizeof(request->ticket));
		request->ticket |= 1;
		request->asked_us = daemon->now_us;
		request->query.now_s = MAX(time(NULL), 0);
		request->node = request->node ?: daemon->config->id;
	}
	if (request->node == daemon->config->id) {
		text = history_recall(daemon, request->ticket, &request->query);
		if (daemon->now_us - request->asked_us > FETCH_QUIET_US)
			why = "cannot read its history: its disk does not answer";
	} else if (daemon_is_attached(daemon)) {
		text = core_fetch_history(daemon->core, daemon->now_us, request, &why);
	} else if (daemon->now_us - request->asked_us > ATTACH_TIMEOUT_US) {
		why = "cannot be asked, since this node's data plane is not attached";
	}
	if (text == NULL)
		return why != NULL ? failure(request, why) : NULL;
	report = json_loads(text, 0, NULL);
	if (json_is_array(json_object_get(report, "links")) &&
	    json_object_get(report, "error") == NULL &&
	    json_object_get(report, "warnings") == NULL) {
		json_object_set_new(report, "node", json_integer(request->node));
		json_object_del(report, "node_names");
		return report;
	}
	json_decref(report);
	return failure(request, "sent a history that cannot be read");
}

#include "controlplane/control/link_test.h"

#include "controlplane/show/show.h"

static json_t *start(struct daemon *daemon, struct call *call, const struct msg_port *port,
		     uint16_t node)
{
	const struct neighbor *neighbor;
	struct msg msg;

	TABLE_FOREACH(neighbor, core_neighbors(daemon->core)) {
		if (neighbor->hop.node != node || neighbor->hop.tx_port != port->number)
			continue;
		if (neighbor->is_static)
			return call_error("node %u is a static neighbour, which does not say what "
					  "it receives",
					  node);
		msg.hop = neighbor->hop;
		daemon_send(daemon, msg_finish(&msg, MSG_LINK_TEST));
		daemon->tested = (struct msg_link_tested){0};
		daemon->test_ends_us = daemon->now_us + LINK_TEST_US + 2 * SEC;
		call->timing = true;
		return NULL;
	}
	return call_error("node %u is not a neighbour on port %s", node, port->name);
}

static json_t *result_json(const struct msg_link_tested *result, const struct msg_port *port)
{
	return json_pack("{ss si so so? so so?}", "port", port->name, "node", result->hop.node,
			 "send_mbps", show_number(result->send_bps / 1e6), "receive_mbps",
			 result->outcome == LINK_TEST_DONE ? show_number(result->receive_bps / 1e6)
							   : NULL,
			 "hosts_send_mbps", show_number(result->hosts_bps / 1e6), "configured_mbps",
			 port->rate_bps != 0 ? show_number((double)port->rate_bps / 1e6) : NULL);
}

json_t *command_test(struct daemon *daemon, struct call *call, const struct msg_port *port,
		     uint16_t node)
{
	const struct msg_link_tested *result = &daemon->tested;
	const bool is_awaited = result->hop.node == 0 && daemon->now_us < daemon->test_ends_us;

	if (!call->timing && !is_awaited)
		return start(daemon, call, port, node);
	if (!call->timing || result->outcome == LINK_TEST_BUSY)
		return call_error(
			"another test is running on this node: try again in a few seconds");
	if (is_awaited)
		return NULL;
	if (result->hop.node != node || result->outcome == LINK_TEST_LOST)
		return call_error("the link to node %u was down or lost during the test", node);
	return result_json(result, port);
}

#include "dataplane/mesh/to_control.h"

#include "dataplane/base/events.h"
#include "dataplane/link/link.h"
#include "dataplane/mesh/payload.h"

/* A survey cannot use up the handshakes' budget. */
static void pass_up(struct worker *worker, struct rte_mbuf **frames, unsigned int count)
{
	const struct wire_header *header = packet_network(frames[0]);
	const enum link_budget budget =
		header->payload_type == PAYLOAD_SURVEY ? BUDGET_SURVEYS : BUDGET_HANDSHAKES;
	const uint16_t from = packet_link(frames[0]);

	for (unsigned int i = 0; i < count; i++) {
		if (link_allows(worker, from, budget))
			events_post(worker, (struct event){.kind = EVENT_CONTROL, .m = frames[i]});
		else
			worker_drop(worker, frames[i], DROP_control_rate);
	}
}

void to_control_init(void)
{
	payload_register_outer(PAYLOAD_HANDSHAKE, pass_up);
	payload_register_outer(PAYLOAD_SURVEY, pass_up);
}

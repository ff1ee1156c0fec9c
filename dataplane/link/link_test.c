#include "dataplane/link/link_test.h"

#include "common/link/monitor.h"
#include "dataplane/base/control.h"

/* For the link's rate to be found, and for the other direction's queue to empty. */
#define WARM_UP_US SEC
#define MEASURED_US (LINK_TEST_US / 2 - WARM_UP_US)

enum phase {
	PHASE_NONE,
	PHASE_BEFORE_SENDING,
	PHASE_SENDING,
	PHASE_BEFORE_RECEIVING,
	PHASE_RECEIVING,
};

static struct {
	enum phase phase;
	int64_t began_us;
	uint64_t bytes, hosts_bytes; /* as the phase began */
	uint32_t stamped_us;         /* likewise, by the neighbour's clock */
	uint32_t stamped_bytes;      /* its latest count, which wraps */
	uint64_t delivered_bytes;
	struct msg_link_tested result;
} test;

static void report(struct msg_link_tested result, enum link_test_outcome outcome)
{
	struct msg msg;

	msg.link_tested = result;
	msg.link_tested.outcome = outcome;
	control_send_state(msg_finish(&msg, MSG_LINK_TESTED));
}

static void finish(struct link *link, enum link_test_outcome outcome)
{
	if (link != NULL)
		link->monitor->asks_filler = false;
	test.phase = PHASE_NONE;
	report(test.result, outcome);
}

void link_test_start(struct hop hop, int64_t now_us)
{
	if (test.phase != PHASE_NONE) {
		report((struct msg_link_tested){hop}, LINK_TEST_BUSY);
		return;
	}
	test.phase = PHASE_BEFORE_SENDING;
	test.began_us = now_us;
	test.result = (struct msg_link_tested){hop};
}

static double bps(uint64_t bytes, int64_t elapsed_us)
{
	return 8.0 * SEC * (double)bytes / (double)MAX(elapsed_us, 1);
}

static void next_phase(struct link *link, uint32_t stamped_us, int64_t now_us)
{
	const uint64_t received =
		LINK_TOTAL(link, rx_data_bytes) + LINK_TOTAL(link, rx_other_bytes);
	const uint64_t hosts = LINK_TOTAL(link, offered_bytes) - LINK_TOTAL(link, filler_bytes);

	if (test.phase == PHASE_SENDING) {
		test.result.send_bps = bps(test.delivered_bytes, stamped_us - test.stamped_us);
		test.result.hosts_bps = bps(hosts - test.hosts_bytes, now_us - test.began_us);
		link->monitor->asks_filler = true;
	}
	if (test.phase == PHASE_RECEIVING) {
		test.result.receive_bps = bps(received - test.bytes, now_us - test.began_us);
		finish(link, link->monitor->peer_fills ? LINK_TEST_DONE : LINK_TEST_ONE_WAY);
		return;
	}
	test.phase++;
	test.began_us = now_us;
	test.bytes = received;
	test.hosts_bytes = hosts;
	test.stamped_us = stamped_us;
	test.delivered_bytes = 0;
}

const struct link *link_test_run(int64_t now_us)
{
	const bool measures = test.phase == PHASE_SENDING || test.phase == PHASE_RECEIVING;
	const struct delivery_sample *stamps;
	struct link *link;

	if (test.phase == PHASE_NONE)
		return NULL;
	link = link_search(hop_to_wire(test.result.hop));
	if (link == NULL || link->state == LINK_DOWN) {
		finish(link, LINK_TEST_LOST);
		return NULL;
	}
	stamps = delivery_past(&link->monitor->echo.capacity.delivery, 0);
	test.delivered_bytes += stamps->received_bytes - test.stamped_bytes;
	test.stamped_bytes = stamps->received_bytes;
	if (now_us - test.began_us >= (measures ? MEASURED_US : WARM_UP_US))
		next_phase(link, stamps->received_us, now_us);
	return test.phase == PHASE_BEFORE_SENDING || test.phase == PHASE_SENDING ? link : NULL;
}

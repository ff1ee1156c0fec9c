#include "dataplane/subscriber/usage.h"

#include "dataplane/base/control.h"
#include "dataplane/subscriber/hosts.h"
#include "dataplane/subscriber/plans.h"

/* By place */
static struct meter {
	struct traffic_use before; /* the counters of those who had the place earlier */
	uint64_t measured_bytes;
	float rate_bps;
} (*meters)[DIRECTIONS];

static int64_t measured_us;

void usage_take_subscribers(const struct msg_subscribers *part)
{
	struct listed_subscriber *listed;
	size_t count;

	if (part->total > 0 && meters == NULL) {
		meters = xcalloc(SUBSCRIBERS_MAX, sizeof(*meters));
		plans_prepare();
	}
	if (!subscribers_take(part))
		return;
	for (listed = subscribers_listed(&count); count-- > 0; listed++) {
		for (int way = 0; way < DIRECTIONS && listed->is_new; way++) {
			const struct traffic_use use = plans_use(listed->place, way);

			meters[listed->place][way] = (struct meter){use, use.bytes};
		}
		listed->is_new = false;
	}
}

void usage_measure(int64_t now_us)
{
	const float seconds = (float)(now_us - measured_us) / SEC;
	size_t count;

	if (now_us - measured_us < SEC)
		return;
	measured_us = now_us;
	hosts_measure(now_us);
	for (const struct listed_subscriber *each = subscribers_listed(&count); count-- > 0;
	     each++) {
		for (int way = 0; way < DIRECTIONS; way++) {
			struct meter *meter = &meters[each->place][way];
			const uint64_t bytes = plans_use(each->place, way).bytes;

			meter->rate_bps = 8 * (float)(bytes - meter->measured_bytes) / seconds;
			meter->measured_bytes = bytes;
		}
	}
}

static struct msg_subscriber_use use_of(const struct listed_subscriber *listed)
{
	struct msg_subscriber_use use = {.id = listed->id};

	for (int way = 0; way < DIRECTIONS; way++) {
		const struct meter *meter = &meters[listed->place][way];

		use.ways[way] = plans_use(listed->place, way);
		use.ways[way].rate_bps = meter->rate_bps;
		use.ways[way].bytes -= meter->before.bytes;
		use.ways[way].drops -= meter->before.drops;
	}
	return use;
}

void usage_report(int64_t now_us)
{
	size_t count;
	const struct listed_subscriber *listed = subscribers_listed(&count);
	struct msg msg;

	for (size_t first = 0; first < count; first += msg.uses.count) {
		msg.uses.count = MIN(count - first, ARRAY_SIZE(msg.uses.each));
		for (size_t i = 0; i < msg.uses.count; i++)
			msg.uses.each[i] = use_of(&listed[first + i]);
		control_send_state(msg_finish(&msg, MSG_SUBSCRIBER_USES));
	}
	msg.uses.count = hosts_list(msg.uses.each, now_us);
	control_send_state(msg_finish(&msg, MSG_HOST_USES));
}

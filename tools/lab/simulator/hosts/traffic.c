#include "tools/lab/simulator/hosts/traffic.h"

#include "tools/lab/simulator/hosts/tcp.h"

#include <netinet/in.h>

/* A transfer that is under way when its traffic stops gets this long to finish. */
static const int64_t grace_us = 30 * SEC;

struct source {
	struct flow flow;
	struct traffic_settings settings;
	struct sim_timer timer;
	double next_us;
};

static void take_datagram(struct flow *flow, enum flow_side at, const struct segment *segment)
{
	const struct source *source = (struct source *)flow;

	if (source->settings.kind == TRAFFIC_PING && at == SIDE_RECEIVER) {
		flow_send(flow, at, *segment);
		return;
	}
	meter_add_bytes(flow->meter, segment->payload_bytes);
	meter_add_received(flow->meter, segment->sent_us);
}

static void send_datagram(struct flow *flow, unsigned int bytes)
{
	meter_add_sent(flow->meter);
	flow_send(flow, SIDE_SENDER,
		  (struct segment){.payload_bytes = MIN(bytes, flow_payload_max(flow)),
				   .sent_us = sim_now_us});
}

static void send_next(struct sim_timer *timer)
{
	struct source *source = CONTAINER_OF(timer, struct source, timer);
	const struct traffic_settings *settings = &source->settings;

	if (settings->kind >= TRAFFIC_UDP)
		send_datagram(&source->flow, settings->bytes);
	else
		tcp_connect(
			&settings->flow, settings->kind == TRAFFIC_BBR ? bbr_create : cubic_create,
			settings->bytes, settings->stop_us + (settings->bytes > 0 ? grace_us : 0));
	source->next_us += settings->every_us;
	if (settings->every_us > 0 && source->next_us < (double)settings->stop_us)
		sim_timer_set(timer, (int64_t)source->next_us);
}

void traffic_start(const struct traffic_settings *settings)
{
	for (unsigned int i = 0; i < settings->flow_count; i++) {
		struct source *source = xcalloc(1, sizeof(*source));
		const double stagger_us =
			settings->every_us > 0 ? settings->every_us / settings->flow_count : MSEC;

		*source = (struct source){settings->flow,
					  *settings,
					  {send_next},
					  (double)settings->start_us + i * stagger_us};
		if (settings->kind >= TRAFFIC_UDP) {
			source->flow.protocol = IPPROTO_UDP;
			source->flow.receive = take_datagram;
			flow_open(&source->flow);
		}
		sim_timer_set(&source->timer, (int64_t)source->next_us);
	}
}

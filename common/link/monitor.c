#include "common/link/monitor.h"

#include "common/link/load.h"
#include "common/queue/codel.h"

#define VARIABLE_LOAD_GAIN 0.2F

/* The port's shaper may be on for another link's sake, and then leaves this one its ceiling. */
static bool is_paced(const struct link_monitor *link)
{
	return link->port->status.shaped || link->sending.needs_shaper || link->is_filled;
}

/* Without a pace, sending less cannot be tried, and an estimate is only a suspicion. */
static double priced_rate_bps(const struct link_monitor *link)
{
	return is_paced(link) ? link->echo.capacity.rate_bps : link->echo.capacity.ceiling_bps;
}

/* A port's rate is for all its links. Each has a rate of its own, and less while the others send.
 */
static enum rate_verdict verdict_on_port(const struct link_monitor *link)
{
	const enum rate_verdict verdict = link->echo.rating.verdict;
	const bool is_shared = link->port->status.is_hub || link->port->had_several_links;

	return is_shared && verdict != RATE_TOO_LOW ? RATE_PLAUSIBLE : verdict;
}

static struct link_findings findings(const struct link_monitor *link, int64_t now_us)
{
	const struct echo_session *echo = &link->echo;

	return (struct link_findings){
		.ceiling_bps = echo->capacity.ceiling_bps,
		.configured_bps = echo->rating.configured_bps,
		.most_bps = echo->rating.most_bps,
		.data_loss = (float)echo->capacity.loss.share,
		.timeout_us = (uint32_t)liveness_timeout_us(&echo->liveness, now_us),
		.pauses = echo->liveness.pauses.count,
		.verdict = verdict_on_port(link),
		.repairing = sending_repairs(&link->sending, echo),
		.resent = link->observed.resent_frames,
	};
}

/* What a heavy flow keeps in reserve delays no other, so it is left out. An overload is not. */
static uint32_t queue_delay_us(const struct link_monitor *link, double wait_us, int64_t now_us)
{
	const struct capacity *capacity = &link->echo.capacity;
	const double reserve_us =
		8 * SEC * capacity_reserve_bytes(capacity, now_us) / capacity->rate_bps;

	return (uint32_t)MAX(MIN(wait_us, 2 * FQ_TARGET_US), wait_us - reserve_us);
}

void link_monitor_report(struct link_monitor *link, int64_t now_us)
{
	const struct port_monitor *port = link->port;
	const struct queue_sample sample = port->hooks->sample_queue(link->context);
	struct msg msg;
	struct hop_record *record = &msg.link.record;

	msg.link = echo_report(&link->echo);
	msg.link.carries_data = liveness_in_use(&link->echo.liveness, now_us);
	msg.link.tx_bps = link->tx_bps;
	msg.link.rx_bps = link->rx_bps;
	msg.link.tx_fill = (float)sample.packets / (float)sample.limit_packets;
	msg.link.rx_fill = sample.rx_fill;
	msg.link.findings = findings(link, now_us);
	record->rate_bps = priced_rate_bps(link);
	record->flow_loss = (float)sending_flow_loss(&link->sending, &link->echo);
	record->utilisation = MAX(link->utilisation, port->utilisation);
	record->drops = link->drops;
	record->delay_us += queue_delay_us(link, sample.delay_us, now_us);
	record->flows = sample.flows;
	record->queue_packets = MIN(sample.packets, UINT16_MAX);
	record->channel = port->status.channel;
	record->state = link->state;
	record->trouble = link->fitness.trouble;
	if (record->trouble == TROUBLE_NONE && link->state == LINK_HELD &&
	    !link->echo.liveness.leaving && !port->status.leaving && !link->drained)
		record->trouble = TROUBLE_UNSTEADY;
	link->report_due = false;
	link->reported_us = now_us;
	port->hooks->report(link->context, msg_finish(&msg, MSG_LINK));
}

static double ceiling_bps(const struct link_monitor *link)
{
	const struct port_status *status = &link->port->status;

	if (link->radio_rate.bps <= 0)
		return status->rate_bps;
	if (status->shaped)
		return MIN(status->rate_bps, link->radio_rate.bps);
	return link->radio_rate.bps;
}

static void set_ceiling(struct link_monitor *link)
{
	capacity_set_ceiling(&link->echo.capacity, ceiling_bps(link),
			     link->port->status.shaped || link->radio_rate.bps > 0);
}

static void follow_port(struct link_monitor *link, int64_t now_us)
{
	const struct port_status *status = &link->port->status;
	uint16_t mtu = MIN(status->mtu, JUMBO_MTU_MAX);
	double configured_bps = status->shaped ? status->rate_bps : 0;

	if (configured_bps != link->echo.rating.configured_bps)
		rating_init(&link->echo.rating, configured_bps);
	set_ceiling(link);
	if (mtu != link->echo.mtu.ceiling)
		mtu_init(&link->echo.mtu, mtu);
	if (!status->up && !link->is_static)
		liveness_fail(&link->echo.liveness, now_us);
}

static void space_echoes(struct port_monitor *port)
{
	unsigned int neighbors = 0;

	for (struct link_monitor *link = port->links; link != NULL; link = link->next)
		neighbors += link->state != LINK_DOWN;
	for (struct link_monitor *link = port->links; link != NULL; link = link->next)
		if (channel_is_shared(port->status.channel))
			liveness_share_channel(&link->echo.liveness, ceiling_bps(link), neighbors);
		else
			liveness_follow_rate(&link->echo.liveness, ceiling_bps(link),
					     priced_rate_bps(link), link->echo.slower_echoes);
}

void port_monitor_init(struct port_monitor *port, const struct monitor_hooks *hooks,
		       struct port_status status, int64_t now_us)
{
	*port = (struct port_monitor){.hooks = hooks,
				      .status = status,
				      .shapes = status.shaped,
				      .measured_us = now_us,
				      .train_us = LONG_AGO,
				      .traffic_us = LONG_AGO};
}

void port_monitor_set_status(struct port_monitor *port, struct port_status status, int64_t now_us)
{
	port->status = status;
	for (struct link_monitor *link = port->links; link != NULL; link = link->next)
		follow_port(link, now_us);
}

void link_monitor_add(struct link_monitor *link, struct port_monitor *port,
		      const struct link_settings *settings, int64_t now_us)
{
	struct link_monitor **last = &port->links;

	*link = (struct link_monitor){
		.port = port,
		.context = settings->context,
		.is_static = settings->is_static,
		.state = LINK_UP,
		.report_due = true,
		.full_us = LONG_AGO,
		.echo = {.self = settings->self, .hop = settings->hop, .secret = settings->secret},
	};
	liveness_init(&link->echo.liveness, now_us, settings->echo_interval_us,
		      settings->echo_timeout_us, (uint64_t)port->status.rate_bps);
	capacity_init(&link->echo.capacity, port->status.rate_bps);
	rating_init(&link->echo.rating, 0);
	train_init(&link->echo.train);
	follow_port(link, now_us);
	port->had_several_links |= port->links != NULL;
	while (*last != NULL)
		last = &(*last)->next;
	*last = link;
	/* Before the first echo is due, which a crowded channel has no room for. */
	space_echoes(port);
}

void link_monitor_remove(struct link_monitor *link)
{
	struct link_monitor **at = &link->port->links;

	while (*at != link)
		at = &(*at)->next;
	*at = link->next;
}

bool link_monitor_read_echo(struct link_monitor *link, struct wire_header *echo, int64_t now_us)
{
	const struct wire_echo *answer = wire_payload(echo);

	if (!echo_read(&link->echo, echo, now_us, link->port->status.applies_pacing))
		return false;
	fitness_count_echo(&link->fitness, link->echo.liveness.answered_sequence);
	link->takes_marks = answer->flags & ECHO_TAKES_MARKS;
	link->peer_fills = answer->flags & ECHO_FILLING;
	if (radio_rate_update(&link->radio_rate, &link->echo.capacity))
		set_ceiling(link);
	if (link->echo.capacity.is_full && capacity_is_variable(&link->echo.capacity, now_us))
		link->full_us = now_us;
	return true;
}

struct pacing link_monitor_pacing(const struct link_monitor *link, int64_t now_us)
{
	struct pacing pacing = sending_pacing(&link->sending, &link->echo, now_us);

	pacing.sent_limit_bytes += link->observed.sent_bytes - link->sent_bytes;
	if (!is_paced(link)) {
		pacing.rate_bps = pacing.ceiling_bps;
		pacing.limit_until_us = 0;
	}
	return pacing;
}

void link_monitor_set_backup(struct link_monitor *link, bool backup)
{
	liveness_set_backup(&link->echo.liveness, backup);
}

void link_monitor_set_drained(struct link_monitor *link, bool drained)
{
	link->drained = drained;
}

void link_monitor_set_radio_rate(struct link_monitor *link, double rate_bps)
{
	radio_rate_report(&link->radio_rate, rate_bps, &link->echo.capacity);
	set_ceiling(link);
	link->report_due = true;
}

void link_monitor_count_radio_frames(struct link_monitor *link, int64_t now_us, uint32_t sent,
				     uint32_t failed)
{
	liveness_radio_counted(&link->echo.liveness, now_us, sent, failed);
}

/* Returns whether a stream of data from the neighbour has just stopped. */
static bool follow_stream(struct link_monitor *link, bool received_data, int64_t now_us)
{
	const bool lull = now_us - link->stream_us >= STREAM_LULL_US;
	const bool stopped = lull && !received_data &&
			     link->stream_us - link->stream_since_us >= STREAM_LEAST_US;

	if (received_data)
		link->stream_us = now_us;
	if (lull)
		link->stream_since_us = link->stream_us;
	return stopped;
}

static void observe(struct link_monitor *link, int64_t now_us)
{
	struct link_counters before = link->observed;
	struct link_counters now = link->port->hooks->count_link(link->context);
	bool received_data = now.rx_data_bytes != before.rx_data_bytes;

	link->observed = now;
	link->port->lost_stream |= follow_stream(link, received_data, now_us);
	link->sent_bytes += link->port->shapes ? now.sent_bytes - before.sent_bytes
					       : now.offered_bytes - before.offered_bytes;
	sending_update(&link->sending, &link->echo,
		       (struct sending_context){link->port->status.shaped,
						link->port->status.may_repair,
						now.peer_asks_repair},
		       now_us);
	if (received_data || now.offered_bytes != before.offered_bytes) {
		liveness_traffic(&link->echo.liveness, now_us,
				 now.offered_bytes - before.offered_bytes,
				 now.rx_data_bytes - before.rx_data_bytes);
		link->port->traffic_us = now_us;
	}
	if (received_data || now.rx_other_bytes != before.rx_other_bytes)
		liveness_heard(&link->echo.liveness, now_us, now.peer_deaf_us);
}

static void send_echo(struct link_monitor *link, int64_t now_us, uint16_t probe_size)
{
	_Alignas(struct wire_header) uint8_t frame[JUMBO_MTU_MAX];
	struct wire_header *echo = (void *)frame;
	const struct port_monitor *port = link->port;
	struct echo_sender sender = {
		.sent_bytes = link->sent_bytes,
		.paced = is_paced(link),
		.backlogged =
			is_paced(link) && port->hooks->sample_queue(link->context).packets > 0,
		.asks_repair = link->sending.asks_repair,
		.asks_filler = link->asks_filler,
	};
	size_t size = echo_write(&link->echo, echo, now_us, probe_size, sender);

	link->port->hooks->send_echo(link->context, now_us, echo, size);
}

/* Not where airtime or bytes are dear, nor while another link's train may be in the way. */
static bool may_send_train(const struct link_monitor *link, int64_t now_us)
{
	const struct liveness *liveness = &link->echo.liveness;

	return link->port->status.applies_pacing && liveness->state != LINK_DOWN &&
	       link->echo.capacity.delivery.count > 0 && !liveness->demand_mode &&
	       !liveness->backup && !link->asks_filler &&
	       now_us - link->port->train_us >= 3 * TRAIN_CLEAR_US;
}

static void send_train_part(struct link_monitor *link, int64_t now_us, enum train_part part,
			    size_t size)
{
	_Alignas(struct wire_header) uint8_t frame[JUMBO_MTU_MAX];

	size = echo_write_train(&link->echo, (void *)frame, now_us, part, size);
	link->port->hooks->send_echo(link->context, now_us, (void *)frame, size);
}

static void send_train(struct link_monitor *link, int64_t now_us, unsigned int bytes)
{
	const unsigned int frames = howmany(bytes, link->echo.mtu.mtu);

	if (frames == 0)
		return;
	link->port->train_us = now_us;
	send_train_part(link, now_us, TRAIN_HEAD, 0);
	for (unsigned int i = 0; i < frames; i++)
		send_train_part(link, now_us, TRAIN_PADDING, bytes / frames);
	send_train_part(link, now_us, TRAIN_TAIL, 0);
}

/* Returns when the next echo is due. */
static int64_t send_echoes(struct link_monitor *link, int64_t now_us)
{
	struct echo_plan plan;

	if (link->is_static)
		return NEVER;
	plan = echo_run(&link->echo, now_us);
	if (link->port->status.up && plan.probe_size != 0)
		send_echo(link, now_us, plan.probe_size);
	if (link->port->status.up && plan.plain)
		send_echo(link, now_us, 0);
	if (may_send_train(link, now_us))
		send_train(link, now_us,
			   train_run(&link->echo.train, &link->echo.capacity, now_us));
	return MIN(liveness_deadline(&link->echo.liveness, now_us),
		   foreign_deadline(&link->echo.capacity.foreign));
}

static enum link_state present_state(const struct link_monitor *link)
{
	if (link->is_static)
		return LINK_UP;
	if (link->echo.liveness.state == LINK_UP && (link->port->status.leaving || link->drained))
		return LINK_HELD;
	return link->echo.liveness.state;
}

int64_t port_monitor_run(struct port_monitor *port, int64_t now_us)
{
	int64_t deadline_us = NEVER;
	bool shapes = port->status.shaped;

	port->lost_link = port->lost_stream = false;
	port->marks_are_taken = true;
	for (struct link_monitor *link = port->links; link != NULL; link = link->next) {
		enum link_state before = link->state;
		int64_t due_us;

		observe(link, now_us);
		due_us = send_echoes(link, now_us);
		deadline_us = MIN(deadline_us, due_us);
		link->state = present_state(link);
		port->lost_link |= link->state == LINK_DOWN && before != LINK_DOWN &&
				   !link_monitor_is_backup(link);
		if (is_paced(link) && link->state != LINK_DOWN &&
		    link_monitor_pacing(link, now_us).paused)
			link->full_us = now_us;
		if (link->state != before || link->report_due)
			link_monitor_report(link, now_us);
		port->marks_are_taken &= link->takes_marks;
		shapes |= is_paced(link);
	}
	port->shapes = shapes;
	return deadline_us;
}

/*
 * The load of a variable-rate link swings with each change of its capacity, faster than moving
 * flows could help. So once it is full it counts as full for a while, and as more only by its
 * drops.
 */
static double steadied(const struct link_monitor *link, double load, int64_t now_us)
{
	if (now_us - link->full_us > LINK_BUSY_US)
		return load;
	return MAX(MIN(load, 1 / (1 - MIN(link->drops, 0.99))), 1);
}

/* Without regular echoes nothing is known, and a backup has nothing behind it. */
static void judge_fitness(struct link_monitor *link, int64_t now_us)
{
	const struct port_status *status = &link->port->status;
	const struct fitness_sample sample = {
		.elapsed_us = MIN(now_us - link->port->measured_us, SEC),
		.tx_bps = link->tx_bps,
		.rx_bps = link->rx_bps,
		.rate_bps = priced_rate_bps(link),
		.most_bps = link->echo.rating.most_bps,
		.configured_bps = status->shaped ? status->rate_bps : 0,
		.flow_loss = sending_flow_loss(&link->sending, &link->echo),
		.repaired =
			sending_repairs(&link->sending, &link->echo) || link->sending.grants_repair,
	};

	if (link->echo.liveness.demand_mode || link_monitor_is_backup(link))
		link->fitness = (struct fitness){0};
	else
		fitness_judge(&link->fitness, &sample, now_us);
	link->echo.liveness.wanted |= link->fitness.awaits_echoes && link->state != LINK_DOWN;
}

/* Returns the share of the port's time that the link was offered, and raises `port_gain`. */
static double measure_link(struct link_monitor *link, double seconds, float *port_gain,
			   int64_t now_us)
{
	const struct link_counters before = link->measured;
	const struct link_counters now = link->port->hooks->count_link(link->context);
	const uint64_t dropped_total = link->port->hooks->sample_queue(link->context).dropped_bytes;
	/* The two are not read at one instant. */
	const double offered = MAX((double)(now.offered_bytes - before.offered_bytes) -
					   (double)(now.filler_bytes - before.filler_bytes),
				   0);
	const double dropped = (double)(dropped_total - link->dropped_bytes);
	const double load_bps =
		8 * (offered + (double)(now.resent_bytes - before.resent_bytes)) / seconds;
	float gain = load_gain(ceiling_bps(link), seconds);

	link->measured = now;
	link->dropped_bytes = dropped_total;
	load_smooth(&link->tx_bps, 8 * offered / seconds, gain);
	load_smooth(&link->rx_bps, 8 * (double)(now.rx_data_bytes - before.rx_data_bytes) / seconds,
		    gain);
	if (capacity_is_variable(&link->echo.capacity, now_us))
		gain = MIN(gain, VARIABLE_LOAD_GAIN);
	load_smooth(&link->utilisation, steadied(link, load_bps / priced_rate_bps(link), now_us),
		    gain);
	load_smooth(&link->drops, dropped / MAX(MAX(offered, dropped), 1), gain);
	*port_gain = MAX(*port_gain, gain);
	return load_bps / ceiling_bps(link);
}

/*
 * The links' times add up at their ceilings. Their estimates would count a shared medium twice, as
 * each was made while the others were sending. But a channel that one link fills is full for all.
 */
static void measure_load(struct port_monitor *port, int64_t now_us)
{
	const double seconds = (double)(now_us - port->measured_us) / SEC;
	double airtime = 0;
	float gain = 0, busiest = 0;

	for (struct link_monitor *link = port->links; link != NULL; link = link->next) {
		airtime += measure_link(link, seconds, &gain, now_us);
		busiest = MAX(busiest, link->utilisation);
		judge_fitness(link, now_us);
	}
	load_smooth(&port->airtime, airtime, gain);
	port->utilisation =
		MAX(port->airtime, channel_is_shared(port->status.channel) ? busiest : 0);
}

static bool load_report_due(const struct link_monitor *link, int64_t now_us)
{
	if (liveness_in_use(&link->echo.liveness, now_us))
		return true;
	/* An idle link takes turns with the port's busy ones. */
	if (link->port->utilisation > 0)
		return true;
	return now_us - link->reported_us >= ECHO_IDLE_US;
}

void port_monitor_measure(struct port_monitor *port, int64_t now_us, bool report_all)
{
	if (now_us - port->measured_us >= LOAD_MEASURE_MIN_US) {
		measure_load(port, now_us);
		space_echoes(port);
		port->measured_us = now_us;
	}
	for (struct link_monitor *link = port->links; link != NULL; link = link->next)
		if (report_all || load_report_due(link, now_us))
			link_monitor_report(link, now_us);
}

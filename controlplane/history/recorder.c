#include "controlplane/history/recorder.h"

#include "common/base/text.h"

#include <math.h>

/* A new link is not up until its first echoes return, and that is no outage. */
#define SETTLING_US (10 * SEC)

/* For so long, a link whose neighbour has been forgotten is recorded as down. */
#define MISSED_US (86400 * SEC)

struct recorded_link {
	/* Not by the ports' numbers, which either end may change. */
	struct recorded_key {
		char port[PORT_NAME_SIZE];
		uint16_t node;
	} key;
	struct msg_link last;
	bool is_there; /* in the last sweep */
	bool is_backup, is_retired;
	int64_t settled_us, seen_us;

	struct link_sums {
		bool failed;
		double down_s, held_s, alive_s;
		double rate_bps, tx_bps, rx_bps, delay_us, load, loss;
	} sums;
};

void recorder_init(struct recorder *self, uint32_t run, int64_t now_us)
{
	*self = (struct recorder){TABLE_OF(struct recorded_link, key, HISTORY_LINKS_MAX),
				  .minute.time.run = run, .began_us = now_us, .swept_us = now_us};
}

void recorder_free(struct recorder *self)
{
	table_clear(&self->links);
}

static void add_time(struct recorded_link *link, double seconds)
{
	const struct hop_record *record = &link->last.record;
	struct link_sums *sums = &link->sums;

	if (!link->is_there && (link->is_backup || link->is_retired))
		return;
	if (!link->is_there || record->state == LINK_DOWN) {
		sums->down_s += seconds;
		return;
	}
	sums->held_s += record->state == LINK_HELD ? seconds : 0;
	sums->alive_s += seconds;
	sums->rate_bps += seconds * record->rate_bps;
	sums->tx_bps += seconds * link->last.tx_bps;
	sums->rx_bps += seconds * link->last.rx_bps;
	sums->delay_us += seconds * record->delay_us;
	sums->load += seconds * record->utilisation;
	sums->loss += seconds * record->loss;
}

void recorder_sweep(struct recorder *self, int64_t now_us)
{
	const double seconds = (double)MIN(now_us - self->swept_us, MINUTE_S * SEC) / SEC;
	struct recorded_link *link;

	TABLE_FOREACH(link, &self->links) {
		if (link->settled_us <= self->swept_us)
			add_time(link, seconds);
		link->is_there = false;
	}
	self->swept_us = now_us;
	self->left_out = 0;
}

void recorder_see(struct recorder *self, const char *port, const struct msg_link *report,
		  bool is_backup)
{
	struct recorded_key key = {.node = report->hop.node};
	struct recorded_link *link;

	snprintf(key.port, sizeof(key.port), "%s", port);
	link = table_get(&self->links, &key);
	if (link == NULL) {
		self->left_out++;
		self->minute.links_left_out = MAX(self->minute.links_left_out, self->left_out);
		return;
	}
	if (link->last.hop.node == 0)
		link->settled_us = self->swept_us + SETTLING_US;
	/* Of two links from one port to one node, one that works stands for both. */
	else if (link->is_there && report->record.state >= link->last.record.state)
		return;
	else if (link->settled_us < self->swept_us && report->hop.rx_port == link->last.hop.rx_port)
		link->sums.failed |= report->failures > link->last.failures;
	if (report->record.state == LINK_UP)
		link->settled_us = MIN(link->settled_us, self->swept_us);
	link->last = *report;
	link->is_backup = is_backup;
	link->is_there = true;
	link->is_retired = false;
	link->seen_us = self->swept_us;
}

void recorder_keep_ports(struct recorder *self, const struct msg_port *ports, unsigned int count)
{
	struct recorded_link *link;

	TABLE_FOREACH(link, &self->links) {
		link->is_retired = !link->is_there;
		for (unsigned int i = 0; i < count && link->is_retired; i++)
			link->is_retired = strcmp(ports[i].name, link->key.port) != 0;
	}
}

void recorder_event(struct recorder *self, int64_t now_us, const char *kind, const char *text,
		    bool is_important)
{
	struct minute *minute = &self->minute;
	struct past_event *event;

	if (minute->event_count >= MINUTE_EVENTS_MAX / (is_important ? 1 : 2)) {
		minute->events_left_out += minute->events_left_out < UINT16_MAX;
		return;
	}
	event = &minute->events[minute->event_count++];
	event->second = CLAMP(now_us / SEC - self->began_us / SEC, 0, MINUTE_S);
	text_printable(event->kind, sizeof(event->kind), kind);
	text_printable(event->text, sizeof(event->text), text);
}

static struct link_minute means_of(const struct recorded_link *link, uint8_t seconds)
{
	const struct link_sums *sums = &link->sums;
	const double alive_s = MAX(sums->alive_s, 1e-6);
	/* However short an outage was, it shows. */
	const double down_s = MAX(round(sums->down_s), sums->down_s > 0 || sums->failed);
	struct link_minute means = {
		.node = link->key.node,
		.down_s = (uint8_t)MIN(down_s, seconds),
		.held_s = (uint8_t)MIN(round(sums->held_s), seconds),
		.rate_bps = (float)(sums->rate_bps / alive_s),
		.tx_bps = (float)(sums->tx_bps / alive_s),
		.rx_bps = (float)(sums->rx_bps / alive_s),
		.delay_us = (float)(sums->delay_us / alive_s),
		.load = (float)(sums->load / alive_s),
		.loss = (float)(sums->loss / alive_s),
	};

	memcpy(means.port, link->key.port, sizeof(means.port));
	return means;
}

struct packed_minute *recorder_read(struct recorder *self, int64_t wall_s)
{
	struct minute *minute = &self->minute;
	const struct recorded_link *link;

	minute->time.uptime_s = (uint32_t)(self->swept_us / SEC);
	minute->time.wall_s = MAX(wall_s, 0);
	minute->time.seconds = CLAMP(self->swept_us / SEC - self->began_us / SEC, 1, MINUTE_S);
	minute->link_count = 0;
	TABLE_FOREACH(link, &self->links)
		if (link->sums.alive_s + link->sums.down_s > 0)
			minute->links[minute->link_count++] = means_of(link, minute->time.seconds);
	return minute_pack(minute);
}

void recorder_next_minute(struct recorder *self)
{
	const bool needs_room = self->minute.links_left_out > 0;
	const int64_t ends_us = recorder_minute_ends_us(self);
	struct recorded_link *link;

	TABLE_FOREACH_REVERSE(link, &self->links) {
		link->sums = (struct link_sums){0};
		if (self->swept_us - link->seen_us > (needs_room ? MINUTE_S * SEC : MISSED_US))
			table_remove(&self->links, link);
	}
	self->minute.event_count = self->minute.events_left_out = self->minute.links_left_out = 0;
	self->began_us = self->swept_us - ends_us < SEC ? ends_us : self->swept_us;
}

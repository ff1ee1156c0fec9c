#include "controlplane/history/report.h"

#include "common/base/table.h"

#include <math.h>
#include <stdlib.h>

#define REPORT_LINKS_MAX (2 * HISTORY_LINKS_MAX)
#define REPORT_TROUBLES_MAX 40
#define REPORT_EVENTS_MAX 200

/* A clock that is before 2024 has not been set. */
#define CLOCK_SET_S 1704067200

/* Bad minutes with no more than this between them are one spell. */
#define SPELL_GAP_S 300

/* A quarter of a doubling each. */
#define LEVEL_STEPS (4 * 48 + 1)

#define AILMENTS(X) X(down) X(held) X(lossy) X(slow) X(full) X(full_inbound) X(delayed) X(off)

enum ailment {
#define X(name) AILMENT_##name,
	AILMENTS(X)
#undef X
	AILMENT_COUNT
};

struct levels {
	unsigned int total, counts[LEVEL_STEPS];
	double sums[LEVEL_STEPS];
};

/* The worst of some minutes. */
struct extremes {
	unsigned int minutes, alive, down_s, held_s;
	double rate_bps, tx_bps, rx_bps, delay_us, load, loss;
};

struct spell {
	const struct link_past *link; /* NULL for the whole node */
	enum ailment ailment;
	int64_t from_s, to_s;
	unsigned int seconds;
	double harm;
	struct extremes worst;
};

struct link_past {
	struct link_past_key {
		char port[PORT_NAME_SIZE];
		uint16_t node;
	} key;
	struct levels rates, delays;
	double usual_rate_bps, usual_delay_us, harm;
	struct extremes worst, *series;
	struct spell spells[AILMENT_COUNT];
};

struct report {
	const struct history_query *query;
	int64_t from_s, to_s, step_s;
	unsigned int steps, recorded_s, links_left_out, events_left_out, spell_count,
		spells_left_out;
	struct table links;
	struct spell spells[REPORT_TROUBLES_MAX]; /* the worst first */
	json_t *events;
	struct minute minute;
};

static const struct packed_minute *
minute_at(const struct archive *archive, const struct packed_minute *current, unsigned int index)
{
	return index < archive->count ? archive_at(archive, index) : current;
}

/*
 * When each minute ended. Within a run that is exact, whatever the clock did. An earlier run goes
 * by its last reading of the clock, or right before the next run if that cannot be true.
 */
static int64_t *place_minutes(const struct archive *archive, const struct packed_minute *current,
			      int64_t now_s)
{
	int64_t *ends_s = xcalloc(archive->count + 1, sizeof(*ends_s));
	const int64_t skew_s =
		current->time.wall_s >= CLOCK_SET_S ? now_s - current->time.wall_s : 0;

	ends_s[archive->count] = now_s;
	for (unsigned int i = archive->count; i-- > 0;) {
		const struct minute_time *own = &archive_at(archive, i)->time;
		const struct minute_time *next = &minute_at(archive, current, i + 1)->time;

		if (own->run == next->run && own->uptime_s <= next->uptime_s)
			ends_s[i] = ends_s[i + 1] - (next->uptime_s - own->uptime_s);
		else if (own->wall_s >= CLOCK_SET_S)
			ends_s[i] = MIN(own->wall_s + skew_s, ends_s[i + 1] - next->seconds);
		else
			ends_s[i] = ends_s[i + 1] - next->seconds;
	}
	return ends_s;
}

static void levels_add(struct levels *levels, float value)
{
	const int level = MIN((int)(4 * log2f(1 + value)), LEVEL_STEPS - 1);

	levels->total++;
	levels->counts[level]++;
	levels->sums[level] += value;
}

static double levels_quantile(const struct levels *levels, double share)
{
	for (unsigned int level = 0, below = 0; level < LEVEL_STEPS; level++) {
		below += levels->counts[level];
		if (below > share * levels->total)
			return levels->sums[level] / levels->counts[level];
	}
	return 0;
}

static bool was_alive(const struct link_minute *link)
{
	return link->rate_bps > 0;
}

static void extremes_add(struct extremes *worst, const struct link_minute *link)
{
	worst->minutes++;
	worst->down_s += link->down_s;
	worst->held_s += link->held_s;
	if (!was_alive(link))
		return;
	worst->rate_bps =
		worst->alive++ > 0 ? MIN(worst->rate_bps, link->rate_bps) : link->rate_bps;
	worst->tx_bps = MAX(worst->tx_bps, link->tx_bps);
	worst->rx_bps = MAX(worst->rx_bps, link->rx_bps);
	worst->delay_us = MAX(worst->delay_us, link->delay_us);
	worst->load = MAX(worst->load, link->load);
	worst->loss = MAX(worst->loss, link->loss);
}

static struct link_past *past_of(struct report *report, const struct link_minute *link, bool add)
{
	struct link_past_key key = {.node = link->node};

	if (report->query->neighbor != 0 && link->node != report->query->neighbor)
		return NULL;
	memcpy(key.port, link->port, strlen(link->port));
	return add ? table_get(&report->links, &key) : table_find(&report->links, &key);
}

/* How bad a second of the ailment is in this minute, from 0 to 1. */
static double badness(const struct link_past *past, const struct link_minute *link,
		      enum ailment ailment)
{
	const bool alive = was_alive(link);

	switch (ailment) {
	case AILMENT_down:
		return link->down_s > 0;
	case AILMENT_held:
		return link->held_s > 0 && link->down_s == 0 ? 0.2 : 0;
	case AILMENT_lossy:
		/* An outage loses frames too, and is reported already. */
		return link->loss >= 0.02 && link->down_s == 0 ? MIN(5 * link->loss, 1) : 0;
	case AILMENT_slow:
		return alive && link->rate_bps < 0.6 * past->usual_rate_bps
			       ? 1 - link->rate_bps / past->usual_rate_bps
			       : 0;
	case AILMENT_full:
		return link->load >= 0.895 ? 0.5 : 0;
	case AILMENT_full_inbound:
		/* Only the far end knows that way's rate. Most links have the same in both. */
		return alive && fabs(link->rx_bps / link->rate_bps - 1.0) <= 0.12 ? 0.4 : 0;
	case AILMENT_delayed:
		return link->delay_us > 2 * past->usual_delay_us + 20 * MSEC ? 0.3 : 0;
	default:
		return 0;
	}
}

static void end_spell(struct report *report, struct spell *spell)
{
	unsigned int at = report->spell_count;

	if (spell->seconds == 0)
		return;
	if (at == REPORT_TROUBLES_MAX)
		report->spells_left_out++;
	else
		report->spell_count++;
	for (; at > 0 && report->spells[at - 1].harm <= spell->harm; at--)
		if (at < REPORT_TROUBLES_MAX)
			report->spells[at] = report->spells[at - 1];
	if (at < REPORT_TROUBLES_MAX)
		report->spells[at] = *spell;
	spell->seconds = 0;
}

static void judge_link(struct report *report, const struct link_minute *link, int64_t end_s)
{
	const int64_t start_s = end_s - report->minute.time.seconds;
	struct link_past *past = past_of(report, link, false);

	if (past == NULL)
		return;
	extremes_add(&past->worst, link);
	if (report->steps > 0)
		extremes_add(&past->series[CLAMP((end_s - 1 - report->from_s) / report->step_s, 0,
						 report->steps - 1)],
			     link);
	for (enum ailment ailment = 0; ailment < AILMENT_COUNT; ailment++) {
		const double bad = badness(past, link, ailment);
		const unsigned int seconds = ailment == AILMENT_down   ? link->down_s
					     : ailment == AILMENT_held ? link->held_s
								       : end_s - start_s;
		struct spell *spell = &past->spells[ailment];

		if (bad == 0)
			continue;
		if (start_s - spell->to_s > SPELL_GAP_S)
			end_spell(report, spell);
		if (spell->seconds == 0)
			*spell = (struct spell){past, ailment, start_s};
		spell->to_s = end_s;
		spell->seconds += seconds;
		spell->harm += bad * seconds;
		past->harm += bad * seconds;
		extremes_add(&spell->worst, link);
	}
}

static void take_events(struct report *report, int64_t end_s)
{
	const struct minute *minute = &report->minute;

	report->events_left_out += minute->events_left_out;
	for (unsigned int i = 0; i < minute->event_count; i++) {
		const struct past_event *event = &minute->events[i];
		const int64_t time_s = MIN(end_s - minute->time.seconds + event->second, end_s);

		if (time_s < report->from_s || time_s > report->to_s)
			continue;
		if (json_array_size(report->events) == REPORT_EVENTS_MAX) {
			json_array_remove(report->events, 0);
			report->events_left_out++;
		}
		json_array_append_new(report->events,
				      json_pack("{sI ss ss}", "time", (json_int_t)time_s, "event",
						event->kind, "text", event->text));
	}
}

/* To three figures. */
static json_t *figure(bool is_known, double value)
{
	const double unit = value > 0 ? pow(10, floor(log10(value)) - 2) : 1;

	return is_known ? json_real(round(value / unit) * unit) : json_null();
}

static json_t *extremes_json(const struct extremes *worst)
{
	const bool alive = worst->alive > 0;

	return json_pack("{so so so so so so so so}", "down_s",
			 worst->minutes > 0 ? json_integer(worst->down_s) : json_null(), "held_s",
			 worst->minutes > 0 ? json_integer(worst->held_s) : json_null(),
			 "rate_mbps", figure(alive, worst->rate_bps / 1e6), "tx_mbps",
			 figure(alive, round(worst->tx_bps / 1e3) / 1e3), "rx_mbps",
			 figure(alive, round(worst->rx_bps / 1e3) / 1e3), "load",
			 figure(alive, worst->load), "loss", figure(alive, worst->loss), "delay_ms",
			 figure(alive, worst->delay_us / 1e3));
}

/* A list for each key, so that a key crosses the mesh once. */
static json_t *series_json(const struct extremes *series, unsigned int steps)
{
	json_t *lists = json_object(), *value;
	const char *key;

	for (unsigned int i = 0; i < steps; i++) {
		json_t *step = extremes_json(&series[i]);

		json_object_foreach(step, key, value) {
			if (i == 0)
				json_object_set_new(lists, key, json_array());
			json_array_append(json_object_get(lists, key), value);
		}
		json_decref(step);
	}
	return lists;
}

static json_t *link_json(const struct link_past *past, const struct extremes *worst)
{
	const bool is_known = past->rates.total > 0;

	return json_pack("{si ss s{so so} so}", "node", past->key.node, "port", past->key.port,
			 "usual", "rate_mbps", figure(is_known, past->usual_rate_bps / 1e6),
			 "delay_ms", figure(is_known, past->usual_delay_us / 1e3), "worst",
			 extremes_json(worst));
}

static json_t *troubles_json(const struct report *report)
{
#define X(name) #name,
	static const char *const names[] = {AILMENTS(X)};
#undef X
	json_t *list = json_array();

	for (unsigned int i = 0; i < report->spell_count; i++) {
		const struct spell *spell = &report->spells[i];
		json_t *row = json_pack("{ss sI sI si}", "trouble", names[spell->ailment], "from",
					(json_int_t)spell->from_s, "to", (json_int_t)spell->to_s,
					"seconds", spell->seconds);

		if (spell->link != NULL)
			json_object_update_new(row, link_json(spell->link, &spell->worst));
		json_array_append_new(list, row);
	}
	return list;
}

static int worst_first(const void *left, const void *right)
{
	const struct link_past *a = *(void *const *)left, *b = *(void *const *)right;

	if (a->harm != b->harm)
		return a->harm > b->harm ? -1 : 1;
	return a->key.node != b->key.node ? a->key.node - b->key.node
					  : strcmp(a->key.port, b->key.port);
}

/* It leaves the table fit only to be cleared. */
static json_t *links_json(struct report *report)
{
	json_t *list = json_array();
	struct link_past *past;

	if (report->links.count > 0)
		qsort(report->links.records, report->links.count, sizeof(void *), worst_first);
	TABLE_FOREACH(past, &report->links) {
		json_t *row = link_json(past, &past->worst);

		if (report->steps > 0)
			json_object_set_new(row, "series",
					    series_json(past->series, report->steps));
		json_array_append_new(list, row);
		free(past->series);
	}
	return list;
}

static bool is_asked_for(const struct report *report, int64_t end_s, uint8_t seconds)
{
	return end_s > report->from_s && end_s - seconds < report->to_s;
}

/* The links of the minutes that are asked for, and from all the week what is usual for them. */
static void find_links(struct report *report, const struct archive *archive,
		       const struct packed_minute *current, const int64_t *ends_s)
{
	const struct minute *minute = &report->minute;
	struct link_past *past;

	for (unsigned int i = archive->count + 1; i-- > 0;) {
		if (ends_s[i] - minute_at(archive, current, i)->time.seconds >= report->to_s)
			continue;
		minute_unpack(minute_at(archive, current, i), &report->minute);
		for (unsigned int k = 0; k < minute->link_count; k++) {
			past = past_of(report, &minute->links[k], ends_s[i] > report->from_s);
			if (past == NULL || !was_alive(&minute->links[k]))
				continue;
			levels_add(&past->rates, minute->links[k].rate_bps);
			levels_add(&past->delays, minute->links[k].delay_us);
		}
	}
	if (report->query->points > 0) {
		const int64_t span_s = report->to_s - report->from_s;
		const int64_t most = MAX(report->query->points / MAX(report->links.count, 1), 1);

		report->step_s = MINUTE_S * howmany(span_s, MINUTE_S * most);
		report->steps = howmany(span_s, report->step_s);
	}
	TABLE_FOREACH(past, &report->links) {
		past->usual_rate_bps = levels_quantile(&past->rates, 0.75);
		past->usual_delay_us = levels_quantile(&past->delays, 0.25);
		past->series = xcalloc(report->steps + 1, sizeof(*past->series));
	}
}

static void judge_gap(struct report *report, int64_t from_s, int64_t to_s)
{
	struct spell gap = {NULL, AILMENT_off, MAX(from_s, report->from_s),
			    MIN(to_s, report->to_s)};

	/* Rounding, and a restart of the control plane alone, leave short ones. */
	if (gap.to_s - gap.from_s < 15)
		return;
	gap.harm = gap.seconds = gap.to_s - gap.from_s;
	end_spell(report, &gap);
}

json_t *history_report(const struct archive *archive, const struct packed_minute *current,
		       const struct history_query *query)
{
	struct report *report = NEW(struct report, query, query->now_s - query->since_s,
				    query->now_s - query->until_s, MINUTE_S);
	int64_t *ends_s = place_minutes(archive, current, query->now_s);
	struct link_past *past;
	json_t *json;

	report->links = TABLE_OF(struct link_past, key, REPORT_LINKS_MAX);
	report->events = json_array();
	find_links(report, archive, current, ends_s);
	for (unsigned int i = 0; i <= archive->count; i++) {
		const struct packed_minute *packed = minute_at(archive, current, i);

		if (i > 0)
			judge_gap(report, ends_s[i - 1], ends_s[i] - packed->time.seconds);
		if (!is_asked_for(report, ends_s[i], packed->time.seconds))
			continue;
		minute_unpack(packed, &report->minute);
		report->recorded_s += packed->time.seconds;
		report->links_left_out = MAX(report->links_left_out, report->minute.links_left_out);
		for (unsigned int k = 0; k < report->minute.link_count; k++)
			judge_link(report, &report->minute.links[k], ends_s[i]);
		take_events(report, ends_s[i]);
	}
	TABLE_FOREACH(past, &report->links)
		for (enum ailment ailment = 0; ailment < AILMENT_COUNT; ailment++)
			end_spell(report, &past->spells[ailment]);
	json = json_pack("{sI sI sI si so so so s{si si si}}", "from", (json_int_t)report->from_s,
			 "to", (json_int_t)report->to_s, "step_s", (json_int_t)report->step_s,
			 "recorded_s", (int)MIN(report->recorded_s, report->to_s - report->from_s),
			 "troubles", troubles_json(report), "links", links_json(report), "events",
			 report->events, "left_out", "troubles", report->spells_left_out, "links",
			 report->links_left_out, "events", report->events_left_out);
	table_clear(&report->links);
	free(ends_s);
	free(report);
	return json;
}

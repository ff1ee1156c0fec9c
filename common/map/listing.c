#include "common/map/listing.h"

#include <ctype.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define RATE_MIN_BPS 1e4
#define RATE_MAX_BPS 1e12

/* OLSR's cost of a broken link is 4096 transmissions, and some exports count in 1024ths. */
#define OLSR_DEAD_ETX 4096
#define OLSR_COST_UNIT 1024
#define BABEL_DEAD_COST 65535
#define BABEL_COST_UNIT 256

/* Keys that give a rate, best first. One without a unit of its own needs it in its text. */
static const struct rate_key {
	const char *name;
	double unit_bps;
} rate_keys[] = {
	{"rate_mbps", 1e6},
	{"rate_gbps", 1e9},
	{"rate_kbps", 1e3},
	{"rate_bps", 1},
	{"bitrate"},
	{"bandwidth_mbit", 1e6},
	{"bandwidth_mbps", 1e6},
	{"bandwidth"},
	{"rate"},
	{"speed"},
	{"capacity"},
	{"cost_text"},
};

/* Pairs of keys for the share of frames that arrive, in each direction. */
static const struct quality_keys {
	const char *there, *back;
	bool zero_is_unknown; /* a map has no figure from an end that does not report to it */
} quality_keys[] = {
	{"source_tq", "target_tq", true},
	{"lq", "nlq"},
	{"link_quality", "neighbor_link_quality"},
	{"quality", "quality"},
};

struct field listing_property(struct field item, const char *key)
{
	struct field field = field_member(field_member(item, "properties"), key);

	if (field.value == NULL || json_is_null(field.value))
		field = field_member(item, key);
	if (json_is_null(field.value))
		field.value = NULL;
	return field;
}

static bool is_one_of(const json_t *value, const char *const *words)
{
	for (; json_is_string(value) && *words != NULL; words++)
		if (strcasecmp(json_string_value(value), *words) == 0)
			return true;
	return false;
}

static double least_cost(const json_t *links)
{
	double least = 0;
	const json_t *link;
	size_t i;

	json_array_foreach(links, i, link) {
		double cost = json_number_value(json_object_get(link, "cost"));

		if (cost > 0 && (least == 0 || cost < least))
			least = cost;
	}
	return least;
}

struct listing_rules listing_rules_of(struct field graph, double default_rate_bps)
{
	const json_t *metric = json_object_get(graph.value, "metric");
	const json_t *protocol = json_object_get(graph.value, "protocol");
	double least = least_cost(json_object_get(graph.value, "links"));
	double unit = least >= OLSR_COST_UNIT && least != OLSR_DEAD_ETX ? OLSR_COST_UNIT : 1;

	if (is_one_of(protocol, NAMES("babel", "babeld")))
		return (struct listing_rules){default_rate_bps, BABEL_COST_UNIT, BABEL_DEAD_COST};
	if (is_one_of(metric, NAMES("etx", "etx_ff", "etx_ffeth", "etx_fpm", "etx_float", "tq")) ||
	    (json_string_length(metric) == 0 && is_one_of(protocol, NAMES("olsr", "olsrv1"))))
		return (struct listing_rules){default_rate_bps, unit, unit * OLSR_DEAD_ETX};
	return (struct listing_rules){default_rate_bps};
}

/* Text such as "10 mbit/s" or "1Gbps", or a bare number in `unit_bps`. Otherwise -1. */
static double parse_rate(const json_t *value, double unit_bps)
{
	static const char prefixes[] = "kmg";
	const char *text = json_string_value(value), *prefix;
	double number;
	char *rest;

	if (text == NULL)
		return json_is_number(value) && unit_bps > 0 ? json_number_value(value) * unit_bps
							     : -1;
	number = strtod(text, &rest);
	if (rest == text || !(number >= 0))
		return -1;
	rest += strspn(rest, " ");
	if (*rest == '\0')
		return unit_bps > 0 ? number * unit_bps : -1;
	prefix = strchr(prefixes, tolower((unsigned char)*rest));
	for (const char *step = prefixes; prefix != NULL && step <= prefix; step++)
		number *= 1000;
	rest += prefix != NULL;
	/* A capital B on its own means bytes. */
	if (strcasecmp(rest, "bit/s") == 0 || strcasecmp(rest, "bit") == 0 ||
	    strcasecmp(rest, "bits/s") == 0 || strcmp(rest, "bps") == 0 || strcmp(rest, "b/s") == 0)
		return number;
	return strcmp(rest, "B/s") == 0 || strcmp(rest, "Bps") == 0 ? 8 * number : -1;
}

/* The rate that the item states, or -1. */
static double stated_rate(struct field item, bool is_run)
{
	struct field own = listing_property(item, rate_keys[0].name);

	if (own.value != NULL)
		return 1e6 *
		       field_number(own, is_run ? RATE_MIN_BPS / 1e6 : 0, RATE_MAX_BPS / 1e6, 0);
	for (size_t i = 1; i < ARRAY_SIZE(rate_keys); i++) {
		double rate_bps = parse_rate(listing_property(item, rate_keys[i].name).value,
					     rate_keys[i].unit_bps);

		if (rate_bps >= 0)
			return rate_bps;
	}
	return -1;
}

/* Exports may have any keys, so only one that is very near to an absent one of ours is refused. */
static void refuse_misspelling(struct field item, const char *meant)
{
	struct field places[] = {field_member(item, "properties"), item};
	const char *key;
	json_t *value;

	if (listing_property(item, meant).value != NULL)
		return;
	for (size_t i = 0; i < ARRAY_SIZE(places); i++)
		json_object_foreach(places[i].value, key, value)
			if ((json_is_number(value) || json_is_string(value)) &&
			    edit_distance(key, meant) <= strlen(meant) / 4)
				field_fail(field_member(places[i], key),
					   "unknown key; did you mean \"%s\"?", meant);
}

/* The share of transmissions that succeed: 1 if the item does not say, and 0 on a dead link. */
static double quality(struct field item, const struct listing_rules *rules)
{
	double cost = json_number_value(json_object_get(item.value, "cost"));
	double tries = json_number_value(json_object_get(item.value, "tq")); /* HopGlass's */

	if (rules->lossless_cost > 0 && cost > 0)
		return cost >= rules->dead_cost ? 0 : MIN(rules->lossless_cost / cost, 1);
	for (const struct quality_keys *keys = quality_keys;
	     keys < quality_keys + ARRAY_SIZE(quality_keys); keys++) {
		const json_t *given = listing_property(item, keys->there).value;
		const json_t *given_back = listing_property(item, keys->back).value;
		double there = json_number_value(given);
		double back = json_is_number(given_back) ? json_number_value(given_back) : there;

		if (!json_is_number(given))
			continue;
		if (keys->zero_is_unknown && there * back == 0)
			there = back = MAX(there, back);
		return CLAMP(there, 0, 1) * CLAMP(back, 0, 1);
	}
	return 1 / MAX(tries, 1);
}

static bool is_said_to_be_down(struct field item)
{
	const char *const *words = NAMES("down", "dead", "off", "offline", "inactive", "disabled");
	const json_t *up = listing_property(item, "up").value;

	return is_one_of(listing_property(item, "status").value, words) ||
	       is_one_of(listing_property(item, "state").value, words) || json_is_false(up);
}

struct topology_link listing_read(struct field item, const struct listing_rules *rules)
{
	static const char *const directions[] = {"forward", "reverse"};
	static const char *const ports[] = {"source_port", "target_port"};
	const bool is_run = rules->default_rate_bps > 0;
	double rate_bps = stated_rate(item, is_run), share = quality(item, rules);
	struct topology_link link = {
		.down = is_said_to_be_down(item) || share == 0 || rate_bps == 0,
		.backup = field_boolean(listing_property(item, "backup"), false),
		.rate_assumed = rate_bps < 0,
		.held = is_one_of(listing_property(item, "state").value, NAMES("held")),
	};

	if (link.rate_assumed)
		rate_bps = share * rules->default_rate_bps;
	for (int side = 0; side < 2; side++) {
		double own_bps = stated_rate(listing_property(item, directions[side]), is_run);

		link.rate_bps[side] =
			CLAMP(own_bps > 0 ? own_bps : rate_bps, RATE_MIN_BPS, RATE_MAX_BPS);
		link.ports[side] = json_integer_value(listing_property(item, ports[side]).value);
	}
	link.both_listed = link.ports[0] != 0 || listing_property(item, "target_tq").value != NULL;
	if (!is_run) {
		link.load = field_number(listing_property(item, "load"), 0, 1e9, NAN);
		return link;
	}
	link.delay_us = (int64_t)(MSEC * field_number(listing_property(item, "delay_ms"), 0, 10000,
						      DEFAULT_DELAY_MS));
	link.channel = field_integer(listing_property(item, "channel"), 1, UINT16_MAX, 0);
	if (link.rate_assumed)
		refuse_misspelling(item, "rate_mbps");
	refuse_misspelling(item, "delay_ms");
	refuse_misspelling(item, "channel");
	return link;
}

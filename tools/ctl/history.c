#include "tools/ctl/history.h"

#include "common/base/columns.h"
#include "controlplane/core/base/history_query.h"

#include <stdlib.h>

#define TROUBLES_SHOWN 15
#define EVENTS_SHOWN 20
#define TIME_TEXT_SIZE 32

static const struct column trouble_columns[] = {
	{"began", "FROM"},
	{"ended", "UNTIL"},
	{"lasted", "FOR"},
	{"node", "LINK TO", COLUMN_NODE},
	{"port", "PORT"},
	{"what", "WHAT"},
	{NULL},
};

static const struct column link_columns[] = {
	{"node", "LINK TO", COLUMN_NODE},
	{"port", "PORT"},
	{"down", "DOWN"},
	{"usual.rate_mbps", "MBIT/S", COLUMN_DECIMAL},
	{"worst.rate_mbps", "LOWEST", COLUMN_DECIMAL},
	{"worst.load", "TOP LOAD", COLUMN_PERCENT},
	{"worst.loss", "TOP LOSS", COLUMN_PERCENT},
	{"usual.delay_ms", "DELAY MS", COLUMN_DECIMAL},
	{"worst.delay_ms", "HIGHEST", COLUMN_DECIMAL},
	{NULL},
};

/* Exits if the text is no time, such as 90m. */
static long seconds_ago(const char *option, const char *text)
{
	static const char units[] = "smhdw";
	static const int seconds[] = {1, 60, 3600, 86400, 604800};
	char *end;
	const double number = strtod(text, &end);
	const char *unit = end != text && strlen(end) == 1 ? strchr(units, *end) : NULL;

	if (unit != NULL && number >= 0 && number * seconds[unit - units] <= HISTORY_SPAN_MAX_S)
		return (long)(number * seconds[unit - units]);
	log_line("--%s: \"%s\" is not a time of up to a year, such as 90m, 12h or 7d", option,
		 text);
	exit(EXIT_USAGE);
}

static double number_at(const json_t *object, const char *key)
{
	return json_number_value(json_object_get(object, key));
}

static json_int_t integer_at(const json_t *object, const char *key)
{
	return json_integer_value(json_object_get(object, key));
}

static const char *text_at(const json_t *object, const char *key)
{
	return json_string_value(json_object_get(object, key)) ?: "";
}

static char *time_text(char text[TIME_TEXT_SIZE], time_t time, bool with_seconds)
{
	struct tm local;

	if (localtime_r(&time, &local) == NULL ||
	    strftime(text, TIME_TEXT_SIZE, with_seconds ? "%a %d %H:%M:%S" : "%a %d %H:%M",
		     &local) == 0)
		snprintf(text, TIME_TEXT_SIZE, "?");
	return text;
}

static char *duration_text(char text[TIME_TEXT_SIZE], json_int_t seconds)
{
	if (seconds < 120)
		snprintf(text, TIME_TEXT_SIZE, "%lld s", seconds);
	else if (seconds < 7200)
		snprintf(text, TIME_TEXT_SIZE, "%lld min", (seconds + 30) / 60);
	else
		snprintf(text, TIME_TEXT_SIZE, "%.1f h", (double)seconds / 3600);
	return text;
}

static json_t *describe(const json_t *trouble)
{
	const json_t *usual = json_object_get(trouble, "usual");
	const json_t *worst = json_object_get(trouble, "worst");
	const char *kind = text_at(trouble, "trouble");

	if (strcmp(kind, "off") == 0)
		return json_string("the node was off, or its control plane was");
	if (strcmp(kind, "held") == 0)
		return json_string("held back: unsteady, unfit or drained");
	if (strcmp(kind, "lossy") == 0)
		return json_sprintf("lost up to %.0f%% of its frames",
				    100 * number_at(worst, "loss"));
	if (strcmp(kind, "slow") == 0)
		return json_sprintf("fell from %g to %g Mbit/s", number_at(usual, "rate_mbps"),
				    number_at(worst, "rate_mbps"));
	if (strcmp(kind, "full") == 0)
		return json_sprintf("full, sending up to %g Mbit/s", number_at(worst, "tx_mbps"));
	if (strcmp(kind, "full_inbound") == 0)
		return json_sprintf("probably full, receiving up to %g Mbit/s",
				    number_at(worst, "rx_mbps"));
	if (strcmp(kind, "delayed") == 0)
		return json_sprintf("delay rose from %g to %g ms", number_at(usual, "delay_ms"),
				    number_at(worst, "delay_ms"));
	return json_string(kind);
}

static void render_troubles(const json_t *report)
{
	json_t *troubles = json_object_get(report, "troubles"), *row;
	json_int_t more = integer_at(json_object_get(report, "left_out"), "troubles");
	char began[TIME_TEXT_SIZE], ended[TIME_TEXT_SIZE], lasted[TIME_TEXT_SIZE];
	size_t i;

	for (more = CLAMP(more, 0, INT32_MAX); json_array_remove(troubles, TROUBLES_SHOWN) == 0;)
		more++;
	json_array_foreach(troubles, i, row)
		json_object_update_new(
			row, json_pack("{ss ss ss so}", "began",
				       time_text(began, integer_at(row, "from"), false), "ended",
				       time_text(ended, integer_at(row, "to"), false), "lasted",
				       duration_text(lasted, integer_at(row, "seconds")), "what",
				       describe(row)));
	if (json_array_size(troubles) > 0)
		columns_print(trouble_columns, troubles, "");
	else
		puts("None of this node's links was in trouble. One further on may have been.");
	if (more > 0)
		printf("There were %lld lesser troubles.\n", more);
}

static void render_links(const json_t *report)
{
	const json_int_t left_out = integer_at(json_object_get(report, "left_out"), "links");
	json_t *links = json_object_get(report, "links"), *row;
	char down[TIME_TEXT_SIZE];
	size_t i;

	json_array_foreach(links, i, row) {
		const json_int_t down_s = integer_at(json_object_get(row, "worst"), "down_s");

		if (down_s > 0)
			json_object_set_new(row, "down", json_string(duration_text(down, down_s)));
	}
	columns_print(link_columns, links, "");
	if (left_out > 0)
		printf("Up to %lld more links were not recorded, for lack of room.\n", left_out);
}

static void render_events(const json_t *report)
{
	const json_t *events = json_object_get(report, "events");
	const size_t count = json_array_size(events), first = count - MIN(count, EVENTS_SHOWN);
	char time[TIME_TEXT_SIZE];

	for (size_t i = first; i < count; i++)
		say("%s  %s", time_text(time, integer_at(json_array_get(events, i), "time"), true),
		    text_at(json_array_get(events, i), "text"));
}

static void render_history(const json_t *report)
{
	const size_t count = json_array_size(json_object_get(report, "events"));
	char from[TIME_TEXT_SIZE], to[TIME_TEXT_SIZE], recorded[TIME_TEXT_SIZE];

	say("History of node %lld from %s to %s, of which %s is recorded.",
	    integer_at(report, "node"), time_text(from, integer_at(report, "from"), false),
	    time_text(to, integer_at(report, "to"), false),
	    duration_text(recorded, integer_at(report, "recorded_s")));
	if (text_at(report, "fault")[0] != '\0')
		say("Warning: %s.", text_at(report, "fault"));
	if (integer_at(report, "recorded_s") == 0 &&
	    json_array_size(json_object_get(report, "troubles")) == 0)
		return;
	putchar('\n');
	render_troubles(report);
	putchar('\n');
	render_links(report);
	putchar('\n');
	render_events(report);
	if (count > EVENTS_SHOWN)
		puts("These are the last events. --until or --json shows earlier ones.");
}

int command_history(const struct invocation *call)
{
	const char *node = call->arguments[0], *to = option_value(call, OPTION_to);
	const long since_s = seconds_ago("since", option_value(call, OPTION_since) ?: "24h");
	const long until_s = seconds_ago("until", option_value(call, OPTION_until) ?: "0s");
	json_t *report;

	if (since_s <= until_s) {
		log_line("--since must be longer ago than --until; they are 24h and 0s unless "
			 "given");
		return EXIT_USAGE;
	}
	report = client_ask(call,
			    json_pack("{ss so* so* si si sb}", "command", "history", "node",
				      node != NULL ? json_from_node(node) : NULL, "neighbor",
				      to != NULL ? json_from_node(to) : NULL, "since_s",
				      (int)since_s, "until_s", (int)until_s, "series", call->json));
	if (report == NULL)
		return EXIT_FAILURE;
	if (call->json)
		render_json(report);
	else
		render_history(report);
	json_decref(report);
	return EXIT_SUCCESS;
}

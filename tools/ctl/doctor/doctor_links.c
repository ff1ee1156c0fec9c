#include "tools/ctl/doctor/doctor_links.h"

#include "tools/ctl/doctor/findings.h"

#include <string.h>

#define MEND_LINK "check its radios, aerials, cables or carrier"

/* One direction of a link. `sent` is what the near node says of it, or NULL. */
struct direction {
	const char *near, *far;
	const json_t *link, *sent, *back;
};

struct review {
	json_t *nodes;     /* each one's properties, by its id */
	json_t *witnesses; /* by an unreachable node's id, the nodes that have lost a link to it */
	bool may_hide;     /* a silent node tells nothing of its other neighbours */
	json_t *lost, *lossy, *slow, *rates;
};

static bool is_set(const json_t *object, const char *key)
{
	return json_is_true(json_object_get(object, key));
}

static double number_at(const json_t *object, const char *key)
{
	return json_number_value(json_object_get(object, key));
}

static bool has_state(const struct review *review, const char *id, const char *state)
{
	return strcmp(text_at(json_object_get(review->nodes, id), "state"), state) == 0;
}

/* Release 0.2.0 gives no verdict, so its dead links count. */
static bool is_lost(const struct review *review, struct direction way)
{
	if (strcmp(text_at(json_object_get(review->nodes, way.near), "version"), "0.2.0") == 0)
		return strcmp(text_at(way.sent, "state"), "down") == 0;
	return is_set(way.sent, "lost");
}

static void note_witness(struct review *review, struct direction way)
{
	const char *before = text_at(review->witnesses, way.far);

	if (strlen(before) < 100)
		json_object_set_new(review->witnesses, way.far,
				    json_sprintf("%s%snode %s", before,
						 before[0] != '\0' ? " and " : "", way.near));
}

/* On a shared channel, neighbours may come and go as they move. */
static void check_lost(struct review *review, struct direction way, bool is_told)
{
	if (!is_lost(review, way) || has_state(review, way.far, "revoked"))
		return;
	if (has_state(review, way.far, "unreachable"))
		note_witness(review, way);
	else if (!is_told)
		find(review->lost, json_object_get(way.link, "channel") != NULL ? ADVICE : PROBLEM,
		     json_sprintf(MEND_LINK
				  "; if it is gone for good, run `braidctl reload` on node %s "
				  "and node %s",
				  way.near, way.far),
		     "the link from port %s of node %s to node %s is down",
		     text_at(way.sent, "port"), way.near, way.far);
}

/* Both ends see echoes go missing. The one that loses more of its data knows the direction. */
static void check_loss(struct review *review, struct direction way, bool wins_tie)
{
	const double data = number_at(way.sent, "data_loss"),
		     other = number_at(way.back, "data_loss");
	const double kept = 1 - number_at(way.sent, "loss");

	if (!is_set(way.sent, "lossy") ||
	    (is_set(way.back, "lossy") && (data < other || (data == other && !wins_tie))))
		return;
	if (data > 1 - kept)
		find(review->lossy, PROBLEM, json_string(MEND_LINK ", and look for interference"),
		     "the link from port %s of node %s to node %s loses %.0f%% of its frames, "
		     "before any repair",
		     text_at(way.sent, "port"), way.near, way.far, 100 * data);
	else
		find(review->lossy, PROBLEM, json_string(MEND_LINK ", and look for interference"),
		     "the link from port %s of node %s to node %s loses %.0f%% of its echoes, "
		     "there and back",
		     text_at(way.sent, "port"), way.near, way.far, 100 * (1 - kept * kept));
}

/* Advice reads "finding; remedy". */
static void check_rate(struct review *review, struct direction way)
{
	const char *advice = text_at(way.sent, "advice"), *remedy = strstr(advice, "; ");
	const double rate_mbps = number_at(way.sent, "rate_mbps");

	if (is_set(way.sent, "slow"))
		find(review->slow, PROBLEM,
		     json_sprintf(MEND_LINK
				  "; if that is its rate from now on, set that port's "
				  "rate_mbps to %.3g, and run `braidctl reload` on node %s",
				  rate_mbps, way.near),
		     "the link from port %s of node %s to node %s has fallen "
		     "from %.1f to %.1f Mbit/s",
		     text_at(way.sent, "port"), way.near, way.far,
		     number_at(way.sent, "usual_mbps"), rate_mbps);
	else if (remedy != NULL)
		find(review->rates, ADVICE,
		     json_sprintf("on node %s, %s; then run `braidctl reload`", way.near,
				  remedy + 2),
		     "node %s, port %s, towards node %s: %.*s", way.near, text_at(way.sent, "port"),
		     way.far, (int)(remedy - advice), advice);
}

static void check_link(struct review *review, const json_t *row)
{
	const json_t *link = json_object_get(row, "properties");
	const struct direction out = {text_at(row, "source"), text_at(row, "target"), link,
				      json_object_get(link, "forward"),
				      json_object_get(link, "reverse")};
	const struct direction back = {out.far, out.near, link, out.back, out.sent};

	check_lost(review, out, false);
	check_lost(review, back, is_lost(review, out));
	check_loss(review, out, true);
	check_loss(review, back, false);
	check_rate(review, out);
	check_rate(review, back);
}

/* First those next to the rest of the mesh, since that is where to look. */
static void check_unreachable(json_t *findings, const struct review *review)
{
	json_t *found = json_array(), *node, *witnesses;
	const char *id;

	json_object_foreach(review->witnesses, id, witnesses)
		find(found, PROBLEM,
		     json_sprintf(
			     "see to its power, its links and braid's two services; if it is gone "
			     "for good, run `braidctl reload` on %s",
			     json_string_value(witnesses)),
		     "node %s%s cannot be reached, and was a neighbour of %s", id,
		     is_set(json_object_get(review->nodes, id), "gateway") ? ", a gateway," : "",
		     json_string_value(witnesses));
	json_object_foreach(review->nodes, id, node) {
		const bool announces = json_array_size(json_object_get(node, "prefixes")) > 0;

		if (!has_state(review, id, "unreachable") ||
		    json_object_get(review->witnesses, id) != NULL)
			continue;
		if (json_object_size(review->witnesses) > 0)
			find(found, PROBLEM,
			     json_string("bring back the nodes above, which it may lie behind"),
			     "node %s cannot be reached", id);
		else
			find(found, announces && !review->may_hide ? PROBLEM : ADVICE,
			     json_sprintf("see to its power, its links and braid's two services; "
					  "if it is gone for good, it is forgotten within %s",
					  announces ? "17 minutes" : "18 hours"),
			     "node %s cannot be reached%s", id,
			     review->may_hide ? ", unless through a node that gave no answer" : "");
	}
	find_some(findings, found, "nodes that cannot be reached");
}

void doctor_check_links(json_t *findings, const json_t *graph)
{
	struct review review = {json_object(), json_object(), false,       json_array(),
				json_array(),  json_array(),  json_array()};
	const json_t *row, *node;
	const char *id;
	size_t i;

	json_array_foreach(json_object_get(graph, "nodes"), i, row)
		json_object_set(review.nodes, text_at(row, "id"),
				json_object_get(row, "properties"));
	json_object_foreach(review.nodes, id, node)
		review.may_hide |= has_state(&review, id, "silent");
	json_array_foreach(json_object_get(graph, "links"), i, row)
		check_link(&review, row);
	check_unreachable(findings, &review);
	find_some(findings, review.lost, "links that are down");
	find_some(findings, review.lossy, "lossy links");
	find_some(findings, review.slow, "slow links");
	find_some(findings, review.rates, "wrong rates");
	json_decref(review.witnesses);
	json_decref(review.nodes);
}

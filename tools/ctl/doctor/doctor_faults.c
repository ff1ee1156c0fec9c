#include "tools/ctl/doctor/doctor_faults.h"

#include "tools/ctl/doctor/findings.h"

#include <string.h>

#define ASK_THERE "run `braidctl doctor` on node $A, which has the details"
#define MEND_ACCEPT                                                                  \
	"on node $A, add {\"prefix\": \"$S\"} to `accept`, or a wider one, and run " \
	"`braidctl reload`; if the refusal is meant, give that item \"refused\": true"

/* $A is the node that has the fault, $B the other node, and $S the subject. */
static const struct wording {
	const char *kind, *finding, *remedy;
	bool is_told_locally; /* by another check, in more detail */
} wordings[] = {
	{"prefix_clash", "node $B announces $S, which holds addresses of node $A",
	 "take it out of \"announce\" on the node that is wrong, and run `braidctl reload` there; "
	 "if both serve it, give each one's item \"shared\": true"},
	{"default_refused", "node $A has no gateway: its `accept` refuses $S from node $B",
	 "on node $A, add {\"prefix\": \"$S\", \"exact\": true, \"from\": [$B]} to `accept`, and "
	 "run `braidctl reload`; if the refusal is meant, give that item \"refused\": true"},
	{"nodes_refused",
	 "`accept` on node $A refuses half of the other nodes or more, such as node $B with $S",
	 MEND_ACCEPT},
	{"clear_refused", "node $A refuses the traffic of node $B, which does not encrypt",
	 "upgrade node $B, or set its security.encryption to \"prefer\"; or stop requiring "
	 "encryption and identities on node $A"},
	{"clear_pinned",
	 "node $A refuses the traffic of node $B, which used to encrypt and no longer does",
	 "upgrade node $B, or set its security.encryption to \"prefer\"; or, if you rolled it back "
	 "yourself, run `braidctl forget $B` on node $A"},
	{"identity_refused", "node $A refuses node $B, which proves no valid identity",
	 "give node $B a release that has identities, and one from `braidctl authority issue` as "
	 "its security.identity_file; then run `braidctl reload` there"},
	{"unanswered", "node $A hears node $B on port $S, which does not take it as a neighbour",
	 "if node $B wants an identity, give node $A one from `braidctl authority issue` as its "
	 "security.identity_file; otherwise see why frames do not reach node $B"},
	{"handshakes_failing", "the handshakes of node $A with node $B keep failing", ASK_THERE,
	 true},
	{"undeliverable", "node $A has no working route to a prefix that it announces", ASK_THERE,
	 true},
	{"withheld", "node $A cannot announce a route that it should redistribute", ASK_THERE,
	 true},
	{"trial_rejected",
	 "node $A does not run the configuration in its files, because a trial was not confirmed",
	 "on node $A, correct them, and run `braidctl reload --confirm 60`", true},
};

static const struct wording drains[] = {
	{"drained", "the whole of node $A is drained",
	 "once the work is done, run `braidctl drain --all --undo` on node $A", true},
	{"drained", "port $S of node $A is drained",
	 "once the work is done, run `braidctl drain $S --undo` on node $A", true},
	{"drained", "the link from port $S of node $A to node $B is drained",
	 "once the work is done, run `braidctl drain $S $B --undo` on node $A", true},
};

static const struct wording *wording_of(const json_t *fault)
{
	const char *kind = text_at(fault, "kind");

	if (strcmp(kind, "drained") == 0)
		return &drains[(json_object_get(fault, "subject") != NULL) +
			       (json_object_get(fault, "node") != NULL)];
	for (size_t i = 0; i < ARRAY_SIZE(wordings); i++)
		if (strcmp(wordings[i].kind, kind) == 0)
			return &wordings[i];
	return NULL;
}

static json_t *fill_in(const char *pattern, const char *id, const json_t *fault)
{
	char text[1024] = "";
	FILE *out = fmemopen(text, sizeof(text) - 1, "w");

	if (out == NULL)
		return json_string(pattern);
	for (const char *c = pattern; *c != '\0'; c++) {
		if (*c != '$')
			fputc(*c, out);
		else if (*++c == 'B')
			fprintf(out, "%lld", json_integer_value(json_object_get(fault, "node")));
		else
			fputs(*c == 'A' ? id : text_at(fault, "subject"), out);
	}
	fclose(out);
	return json_string(text);
}

/* Both nodes report a clash of equal prefixes. */
static bool is_repeat(json_t *clashes, const json_t *fault)
{
	if (strcmp(text_at(fault, "kind"), "prefix_clash") != 0 ||
	    json_integer_value(json_object_get(fault, "count")) > 1)
		return false;
	if (json_object_get(clashes, text_at(fault, "subject")) != NULL)
		return true;
	json_object_set_new(clashes, text_at(fault, "subject"), json_true());
	return false;
}

static void tell(json_t *by_kind, const struct wording *wording, const char *id,
		 const json_t *fault)
{
	const json_int_t count = json_integer_value(json_object_get(fault, "count"));
	json_t *finding = fill_in(wording->finding, id, fault);
	char more[48] = "";

	if (count > 1)
		snprintf(more, sizeof(more), " (1 of %lld such cases there)", count);
	if (json_object_get(by_kind, wording->kind) == NULL)
		json_object_set_new(by_kind, wording->kind, json_array());
	find(json_object_get(by_kind, wording->kind),
	     strcmp(wording->kind, "drained") == 0 ? ADVICE : PROBLEM,
	     fill_in(wording->remedy, id, fault), "%s%s", json_string_value(finding), more);
	json_decref(finding);
}

void doctor_check_faults(json_t *findings, const json_t *graph)
{
	json_t *by_kind = json_object(), *clashes = json_object(), *node, *fault, *found;
	const char *kind;
	size_t i, j;

	json_array_foreach(json_object_get(graph, "nodes"), i, node) {
		const char *id = text_at(node, "id");
		const bool is_own = strcmp(id, text_at(graph, "router_id")) == 0;

		json_array_foreach(json_object_get(json_object_get(node, "properties"), "faults"),
				   j, fault) {
			const struct wording *wording = wording_of(fault);

			if (wording != NULL && !(is_own && wording->is_told_locally) &&
			    !is_repeat(clashes, fault))
				tell(by_kind, wording, id, fault);
		}
	}
	json_object_foreach(by_kind, kind, found)
		find_some(findings, json_incref(found), "nodes with that fault");
	json_decref(clashes);
	json_decref(by_kind);
}

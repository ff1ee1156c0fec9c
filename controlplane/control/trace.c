#include "controlplane/control/trace.h"

#include "controlplane/show/show.h"
#include "controlplane/show/show_names.h"

#define TRACE_TIMEOUT_US (3 * SEC)
#define TRACE_SETTLE_US (300 * MSEC)

static bool prefix_matches(const struct prefix *rule, const struct prefix *address)
{
	return rule->family == 0 ||
	       (address->family == rule->family && prefix_covers(rule, address));
}

static bool in_range(struct port_range range, struct port_range port)
{
	return port.first >= range.first && port.first <= range.last;
}

/* What the request leaves out counts as 0, as it would in a packet without it. */
static uint32_t first_rule(const struct policy_config *policy, const struct match *packet)
{
	for (uint32_t i = 1; i <= policy->rule_count; i++) {
		const struct match *rule = &policy->rules[i].match;

		if (prefix_matches(&rule->source, &packet->source) &&
		    prefix_matches(&rule->destination, &packet->destination) &&
		    (rule->protocol < 0 || rule->protocol == packet->protocol) &&
		    (rule->dscp < 0 || rule->dscp == MAX(packet->dscp, 0)) &&
		    in_range(rule->source_port, packet->source_port) &&
		    in_range(rule->destination_port, packet->destination_port))
			return i;
	}
	return 0;
}

static const struct mesh_prefix *longest_match(const struct core *core,
					       const struct prefix *address)
{
	const struct mesh_prefix *entry, *best = NULL;

	TABLE_FOREACH(entry, core_prefixes(core))
		if (prefix_matches(&entry->prefix, address) &&
		    (best == NULL || entry->prefix.length > best->prefix.length))
			best = entry;
	return best;
}

static bool is_fresh(const struct path_set *set, int64_t since_us)
{
	return set != NULL && set->installed != 0 && set->round_began_us >= since_us &&
	       set->round_ends_us == NEVER;
}

static json_t *answer(struct daemon *daemon, const struct path_set *set,
		      const struct mesh_prefix *entry)
{
	json_t *paths = json_array();
	char text[PREFIX_TEXT_SIZE];

	show_set(daemon, set, paths);
	return json_pack("{ss* so ss so}", "prefix",
			 entry != NULL ? prefix_format(&entry->prefix, text) : NULL, "rule",
			 show_rule(set->key), "policy", policy_names[set->policy], "paths", paths);
}

json_t *command_trace(struct daemon *daemon, struct call *call, struct field request)
{
	struct pathset_key key = {read_node(daemon, field_member(request, "node"))};
	int64_t waited_us = daemon->now_us - call->began_us;
	const struct mesh_prefix *entry = NULL;
	char text[PREFIX_TEXT_SIZE];
	const struct path_set *set;
	struct match packet;
	struct msg msg;

	if (key.target == TARGET_NONE) {
		config_read_match(&packet, field_required(request, "packet"));
		field_required(field_member(request, "packet"), "destination");
		if (request.document->failed)
			return NULL;
		entry = longest_match(daemon->core, &packet.destination);
		if (entry == NULL)
			return call_error("no node announces %s",
					  prefix_format(&packet.destination, text));
		key = (struct pathset_key){entry->target,
					   first_rule(&daemon->config->policy, &packet)};
	}
	if (key.target == daemon->config->id)
		return call_error("that is this node itself");

	msg.miss = key;
	core_input(daemon->core, daemon->now_us, msg_finish(&msg, MSG_MISS));
	set = table_find(core_sets(daemon->core), &key);
	if (waited_us < TRACE_TIMEOUT_US &&
	    !(waited_us >= TRACE_SETTLE_US && is_fresh(set, call->began_us + TRACE_SETTLE_US / 6)))
		return NULL;
	return set != NULL && set->count > 0
		       ? answer(daemon, set, entry)
		       : call_error("found no path within %d s", (int)(TRACE_TIMEOUT_US / SEC));
}

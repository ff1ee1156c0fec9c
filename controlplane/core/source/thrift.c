#include "controlplane/core/source/thrift.h"

#include "controlplane/core/discovery/extensions.h"

/* The lightest traffic gets this many times less upkeep than a full load. */
#define THRIFT_MOST 32

int64_t flood_airtime_us(const struct source *source, double share)
{
	const struct core_port *port;
	int64_t longest_us = 0;

	TABLE_FOREACH(port, ports_table(source->ports))
		longest_us = MAX(longest_us,
				 channel_pause_us(port, REQUEST_BYTES(FLOOD_HOPS, 0), share));
	return longest_us;
}

int64_t thrift_gap_us(const struct source *source, const struct path_set *set)
{
	const struct policy *policy = policies[set->policy];
	const struct core_port *port;
	double load;

	/* Hops learn of other sources only from their probes, and a watch is there to probe. */
	if (ports_only_channel(source->ports) == 0 || policy_iterates(policy) ||
	    policy->needs_other_sources || set->is_watched)
		return 0;
	port = ports_table(source->ports)->records[0];
	load = set->mean_bps * (port->neighbor_count + 1) / MAX(port->rate_bps, 1);
	return flood_airtime_us(source, SEARCH_SHARE * CLAMP(load, 1.0 / THRIFT_MOST, 1)) -
	       flood_airtime_us(source, SEARCH_SHARE);
}

/* A small flood would be answered by the very path that the set is trying to leave. */
static bool must_leave_a_path(const struct path_set *set)
{
	for (unsigned int i = 0; i < set->count; i++)
		if (set->paths[i]->health == PATH_HELD)
			return true;
	return set->seeks_backup;
}

bool thrift_limits_floods(const struct source *source, const struct path_set *set)
{
	return policies[set->search_policy]->takes_any_route && !must_leave_a_path(set) &&
	       ports_only_channel(source->ports) != 0 &&
	       flood_airtime_us(source, SEARCH_SHARE) > SLOW_CHANNEL_US;
}

static bool is_next_door(const struct source *source, uint32_t target)
{
	const struct neighbor *link =
		target < TARGET_FIRST_GROUP
			? neighbor_find(source->neighbors, (struct hop){target, PORT_ANY, PORT_ANY})
			: NULL;

	return link != NULL && link->link.record.state == LINK_UP;
}

uint64_t thrift_corridor(const struct source *source, const struct path_set *set)
{
	const struct route *route;

	if (!thrift_limits_floods(source, set))
		return 0;
	if (is_next_door(source, set->key.target))
		return corridor_bits(set->key.target);
	route = set->count > 0 ? &set->paths[set->count - 1]->known.route
			       : probes_overheard_route(source->probes, set->key.target);
	return route != NULL ? corridor_of(route, source->env->id) : 0;
}

#include "controlplane/core/source/bids.h"

#include "controlplane/core/discovery/extensions.h"
#include "controlplane/core/source/rounds.h"

#include <math.h>

void bids_invite(struct path_set *set, struct request *request)
{
	set->bid = (struct bid){.volume_bps = request->volume_bps, .cost = INFINITY};
	if (!policy_iterates(policies[set->search_policy]) || request->target_count < 2 ||
	    !(request->query.flags & QUERY_OPTIONAL))
		return;
	set->bid.invited = request->is_bid = true;
	request->volume_bps = 0;
}

bool bids_take(struct source *source, struct path_set *set, const struct probe *reply)
{
	double cost = reply->arrival_cost;

	if (!reply->is_bid)
		return false;
	if (!set->bid.invited || reply->query.serial != set->search_serial)
		return true;
	for (unsigned int at = 0; at < reply->query.route.count; at++)
		cost += reply->records[at].cost * users_foresight(source->users, &reply->query,
								  set->bid.volume_bps,
								  reply->records[at].rate_bps);
	if (cost < set->bid.cost) {
		set->bid.cost = cost;
		set->bid.route = reply->query.route;
	}
	due_by(&set->search_due_us, source->env->now_us + BID_WINDOW_US);
	return true;
}

bool bids_claim(struct source *source, struct path_set *set)
{
	const bool any = set->bid.invited && set->bid.route.count > 0;
	struct message message;

	set->bid.invited = false;
	if (!any)
		return false;
	message_begin(&message, MESSAGE_PROBE);
	message.probe.query = set_query(source, set);
	message.probe.query.serial = set->search_serial;
	message.probe.query.flags = QUERY_FOUND;
	message.probe.query.route = set->bid.route;
	message.probe.position = 0;
	extension_set_volume(&message, set->bid.volume_bps);
	probe_forward(source->probes, &message);
	return true;
}

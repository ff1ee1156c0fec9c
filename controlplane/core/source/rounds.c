#include "controlplane/core/source/rounds.h"

#include "controlplane/core/source/decide.h"
#include "controlplane/core/source/thrift.h"

#include <math.h>

/* Links are counted under a hash. A collision only spaces some probes further. */
#define LINK_SLOTS 4096

/* So much traffic pays for a round of probes. */
#define ROUND_PAID_BYTES 2000

static bool is_probed(const struct source *source, const struct core_path *path)
{
	const struct neighbor *first = neighbor_find(source->neighbors, path->known.route.hops[0]);

	return first == NULL || !first->is_static || !path->configured;
}

static int64_t channel_probe_us(const struct core_port *port, unsigned int hops)
{
	/* A probe and its reply each take our channel for up to three hops. */
	return 2 * MIN(hops, 3) *
	       channel_pause_us(port, FRAME_OVERHEAD + RECORD_BYTES * hops, PROBE_CHANNEL_SHARE);
}

/* Failed paths, and standbys on a shared channel, are probed less often than every round. */
static int64_t standby_gap_us(const struct source *source, const struct path_set *set,
			      const struct core_path *path)
{
	const struct route *route = &path->known.route;

	if (path->known.share > 0 && path->health != PATH_FAILED)
		return 0;
	return MAX(path->health == PATH_FAILED ? ROUND_LIGHT_US * 3 / 4 : 0,
		   set->count * channel_probe_us(port_find(source->ports, route->hops[0].tx_port),
						 route->count));
}

/* A path over thin or crowded links sits some rounds out, so that it does not slow the others. */
static bool is_due(const struct source *source, const struct path_set *set,
		   const struct core_path *path)
{
	int64_t since_us = source->env->now_us - path->probed_us;

	/* Its probes would be marked as carrying traffic, and so would wake the backup link. */
	if (path->crosses_backup && path->known.share > 0 && !set_has_traffic(source, set))
		return false;
	if (path->unanswered == 0 && since_us < thrift_gap_us(source, set) &&
	    (path->known.share == 0 || since_us < THRIFTY_PROBE_US))
		return false;
	return is_probed(source, path) && since_us >= standby_gap_us(source, set, path) &&
	       (path->affordable_gap_us <= set->shortest_round_us ||
		since_us >= path->affordable_gap_us);
}

static unsigned int probe_weight(const struct policy_path *path)
{
	/* Where probes are scarce, a path in use gets more than a standby. */
	return path->share > 0 ? 3 : 1;
}

static unsigned int link_slot(const struct route *route, unsigned int at)
{
	return link_fingerprint(route_sender(route, 0, at), route->hops[at]) % LINK_SLOTS;
}

/*
 * A link's share for probes is divided among its users, and ours among our paths that cross it.
 * However fast it is, all users together keep to half of the control frames that its far end
 * accepts. The other half is for the replies to probes that go the other way.
 */
static int64_t affordable_gap_us(const struct source *source, const struct policy_path *path,
				 const uint16_t *weights)
{
	const struct neighbor *first = neighbor_find(source->neighbors, path->route.hops[0]);
	/* A record is old if its path goes unanswered, but our own link's users are known now. */
	const unsigned int first_users =
		first != NULL ? users_of(source->users, first)->users.count : 0;
	double longest_s = 0;

	for (unsigned int at = 0; at < path->route.count; at++) {
		const struct hop_record *record = &path->records[at];
		const double users = MAX(record->users, 1);
		const double bytes = FRAME_OVERHEAD + 36 + 4 * path->route.count +
				     RECORD_BYTES * (path->route.count - 1 - at);
		/* A shared channel serves several links. */
		const double by_rate_s = 8 * bytes * users / (PROBE_SHARE * record->rate_bps) *
					 (hop_shares_channel(record) ? 2 : 1);
		const double by_frames_s =
			2 * MAX(users, at == 0 ? first_users : 0) / CONTROL_FRAMES_A_SECOND;

		longest_s = MAX(longest_s,
				MAX(by_rate_s, by_frames_s) * weights[link_slot(&path->route, at)]);
	}
	return (int64_t)MIN(longest_s * SEC / probe_weight(path), ROUND_MAX_US);
}

/* Rounds come as often as our channel, and the least constrained path, can afford. */
static void pace_probes(const struct source *source, struct path_set *set)
{
	int64_t least_us = set->count > 0 ? ROUND_MAX_US : 0, most_us = 0, channel_us = 0;
	uint16_t weights[LINK_SLOTS] = {0};

	for (unsigned int p = 0; p < set->count; p++) {
		const struct policy_path *path = &set->paths[p]->known;

		for (unsigned int at = 0; at < path->route.count; at++)
			weights[link_slot(&path->route, at)] += probe_weight(path);
	}
	for (unsigned int p = 0; p < set->count; p++) {
		struct core_path *path = set->paths[p];
		const struct route *route = &path->known.route;

		path->affordable_gap_us = affordable_gap_us(source, &path->known, weights);
		least_us = MIN(least_us, path->affordable_gap_us);
		most_us = MAX(most_us, path->affordable_gap_us);
		channel_us += channel_probe_us(port_find(source->ports, route->hops[0].tx_port),
					       route->count);
	}
	set->shortest_round_us = MIN(MAX(least_us, channel_us), ROUND_MAX_US);
	set->longest_gap_us = MAX(most_us, set->shortest_round_us);
}

static bool is_suspect(const struct path_set *set)
{
	for (unsigned int i = 0; i < set->count; i++)
		if (set->paths[i]->health == PATH_UNTRIED ||
		    (set->paths[i]->unanswered > 0 && set->paths[i]->chosen))
			return true;
	return false;
}

/* Notices tell of failures, and a trickle has no use for fresh loads. */
static bool only_trickles(const struct source *source, const struct path_set *set)
{
	return set_has_traffic(source, set) && set->unprobed_bytes < ROUND_PAID_BYTES &&
	       !is_suspect(set);
}

static int64_t round_us(const struct source *source, const struct path_set *set)
{
	const bool suspect = is_suspect(set);
	bool loaded = false;

	for (unsigned int i = 0; i < set->count; i++) {
		const struct core_path *path = set->paths[i];

		loaded |= path->known.share > 0 &&
			  path_busiest(&path->known) >= ROUND_LOADED_UTILISATION;
	}
	if (!set_is_wanted(source, set))
		return MAX(suspect ? MIN(ROUND_RECHECK_US << MIN(set->idle_rounds / 4, 16),
					 ROUND_IDLE_US)
				   : ROUND_IDLE_US,
			   set->shortest_round_us * (suspect ? 1 : ROUND_IDLE_US / ROUND_LIGHT_US));
	return MAX(loaded || suspect ? ROUND_LOADED_US : ROUND_LIGHT_US, set->shortest_round_us);
}

struct route_query set_query(const struct source *source, const struct path_set *set)
{
	/* Policies share a link out among its users, and a set that is only warm is none. */
	const bool is_user = set->permanent || (set_is_wanted(source, set) && !set->warming);
	const int64_t hold_us =
		4 * MAX(ROUND_LIGHT_US, set->longest_gap_us) + /* three lost probes */
		MIN(thrift_gap_us(source, set), THRIFTY_PROBE_US);

	return (struct route_query){
		.origin = source->env->id,
		.set = set_name(set->key),
		.run = set->run,
		.policy = set->policy,
		.parameters = source->env->settings.policy->parameters,
		.hold_s = is_user ? hold_us / SEC : 0,
	};
}

static void send_probe(struct source *source, const struct path_set *set,
		       const struct core_path *path, bool sole)
{
	struct message message;
	struct route_query *query = &message.probe.query;
	bool carrying = path->known.share > 0 && set_is_wanted(source, set) && !set->warming;

	message_begin(&message, MESSAGE_PROBE);
	*query = set_query(source, set);
	query->serial = set->round_serial;
	if (only_trickles(source, set))
		query->hold_s = MAX(query->hold_s, 4 * ROUND_TRICKLE_US / SEC);
	query->flags = (carrying ? QUERY_CARRYING : 0) | (sole ? QUERY_SOLE : 0);
	query->round_trip_ms = MIN(path->round_trip_us / MSEC, UINT16_MAX);
	query->route = path->known.route;
	message.probe.position = 0;
	probe_forward(source->probes, &message);
}

static void begin_round(struct source *source, struct path_set *set)
{
	const bool left_out = only_trickles(source, set) &&
			      set->probed_us > set->hurried_until_us &&
			      source->env->now_us - set->probed_us < ROUND_TRICKLE_US;
	int64_t wait_us;
	unsigned int chosen = 0;
	bool any = false;

	pace_probes(source, set);
	wait_us = PROBE_REPLY_WAIT_US + set->shortest_round_us / 8;
	set->round_began_us = source->env->now_us;
	set->round_serial = ++source->serial;
	set->round_due_us = NEVER;
	for (unsigned int i = 0; i < set->count; i++) {
		struct core_path *path = set->paths[i];

		/* The data plane reports on an idle set only once, so the mean stops falling. */
		if (!set_has_traffic(source, set))
			path->known.rate_bps = 0;
		path->asked = !left_out && is_due(source, set, path);
		path->known.stale = !path->asked;
		path->awaited = path->asked && path->health != PATH_FAILED &&
				path->health != PATH_UNANSWERED;
		any |= path->awaited;
		chosen += path->chosen;
		if (path->awaited)
			wait_us = MAX(wait_us, 3 * path->round_trip_us);
	}
	set->round_ends_us = source->env->now_us + (any ? wait_us : 0);
	for (unsigned int i = 0; i < set->count; i++) {
		if (!set->paths[i]->asked)
			continue;
		set->paths[i]->probed_us = source->env->now_us;
		send_probe(source, set, set->paths[i], chosen == 1);
	}
	if (left_out)
		return;
	set->probed_us = source->env->now_us;
	set->unprobed_bytes = 0;
}

static void end_round(struct source *source, struct path_set *set)
{
	for (unsigned int i = 0; i < set->count; i++) {
		set->paths[i]->unanswered += set->paths[i]->awaited;
		set->paths[i]->awaited = false;
	}
	set->round_ends_us = NEVER;
	set->history.rounds_since++;
	set_decide(source, set, true);
	set->idle_rounds =
		set_is_wanted(source, set) || !is_suspect(set) ? 0 : set->idle_rounds + 1;
	pace_probes(source, set);
	set->round_due_us =
		MAX(set->round_began_us + env_jitter(source->env, round_us(source, set), 0.9, 1.1),
		    source->env->now_us + ROUND_RECHECK_US);
}

void round_answered(struct source *source, struct path_set *set, struct core_path *path)
{
	path->awaited = false;
	for (unsigned int i = 0; i < set->count; i++)
		if (set->paths[i]->awaited)
			return;
	if (set->round_ends_us != NEVER)
		set->round_ends_us = source->env->now_us;
}

void round_advance(struct source *source, struct path_set *set)
{
	set->hurried_until_us = MAX(set->hurried_until_us, source->env->now_us);
	if (set->round_ends_us == NEVER)
		due_by(&set->round_due_us,
		       MAX(source->env->now_us,
			   set->round_began_us +
				   MAX(ROUND_EARLIEST_US, set->shortest_round_us * 3 / 4)));
}

void round_run(struct source *source, struct path_set *set)
{
	if (set->round_due_us <= source->env->now_us) {
		/* A cold set is not probed. Traffic starts the rounds again. */
		if (set_is_wanted(source, set) || set->permanent ||
		    source->env->now_us < set->warm_until_us)
			begin_round(source, set);
		else
			set->round_due_us = NEVER;
	}
	if (set->round_ends_us <= source->env->now_us)
		end_round(source, set);
}

#include "common/ipc/messages.h"

#include "common/kernel/own_routes.h"

#include "common/wire/bond.h"

#define DSCP_MAX 63
#define MSG_RATE_MAX_BPS 1e13

#define SIZE_WITH(member) (offsetof(struct msg, member) + sizeof(((struct msg *)0)->member))
#define SIZE_UP_TO(array, count) \
	(offsetof(struct msg, array) + (size_t)(count) * sizeof(((struct msg *)0)->array[0]))

static size_t size_of(const struct msg *msg)
{
	switch ((enum msg_type)msg->type) {
	case MSG_FRAME:
	case MSG_CAPTURED:
		return SIZE_UP_TO(frame.data, msg->frame.length);
	case MSG_NEIGHBOR:
		return SIZE_WITH(neighbor);
	case MSG_LINK_KEY:
		return SIZE_WITH(link_key);
	case MSG_LINK_TESTED:
		return SIZE_WITH(link_tested);
	case MSG_LINK_TEST:
	case MSG_LINK_HEARD:
		return SIZE_WITH(hop);
	case MSG_PREFIX:
		return SIZE_WITH(prefix);
	case MSG_PATHSET:
		return SIZE_UP_TO(pathset.paths, msg->pathset.count);
	case MSG_GROUP:
		return SIZE_WITH(group);
	case MSG_CHECKED:
		return SIZE_WITH(checked);
	case MSG_PEER:
	case MSG_CLEAR_HEARD:
		return SIZE_WITH(peer);
	case MSG_SESSION:
		return SIZE_WITH(session);
	case MSG_TUNNEL_KEYS:
		return SIZE_WITH(tunnel_keys);
	case MSG_TUNNEL_PEER:
		return SIZE_WITH(tunnel_peer);
	case MSG_RULES:
		return SIZE_UP_TO(rules.matches, msg->rules.count);
	case MSG_SUBSCRIBERS:
		return SIZE_UP_TO(subscribers.prefixes, msg->subscribers.count);
	case MSG_SUBSCRIBER_USES:
	case MSG_HOST_USES:
		return SIZE_UP_TO(uses.each, msg->uses.count);
	case MSG_PORT_SETTINGS:
		return SIZE_WITH(port_settings);
	case MSG_LINK_RATE:
		return SIZE_WITH(link_rate);
	case MSG_LINK_FRAMES:
		return SIZE_WITH(link_frames);
	case MSG_QUERY:
		return SIZE_WITH(query);
	case MSG_RELOAD:
		return SIZE_WITH(digest);
	case MSG_PORT:
		return SIZE_WITH(port);
	case MSG_LINK:
		return SIZE_WITH(link);
	case MSG_MISS:
		return SIZE_WITH(miss);
	case MSG_BROKEN:
		return SIZE_WITH(broken);
	case MSG_USAGE:
		return SIZE_UP_TO(usage.paths, msg->usage.count);
	case MSG_COUNTERS:
		return SIZE_WITH(counters);
	case MSG_TIME_STAGES:
	case MSG_ASK_USES:
	case MSG_SYNCED:
	case MSG_PORTS_REPLACED:
	case MSG_STOPPING:
		return offsetof(struct msg, frame);
	}
	return 0;
}

const struct msg *msg_finish(struct msg *msg, enum msg_type type)
{
	msg->type = type;
	msg->size = size_of(msg);
	return msg;
}

int use_compare(const struct msg_subscriber_use *a, const struct msg_subscriber_use *b)
{
	const float a_bps = a->ways[DOWN].rate_bps + a->ways[UP].rate_bps;
	const float b_bps = b->ways[DOWN].rate_bps + b->ways[UP].rate_bps;
	const uint64_t a_bytes = a->ways[DOWN].bytes + a->ways[UP].bytes;
	const uint64_t b_bytes = b->ways[DOWN].bytes + b->ways[UP].bytes;

	return (a_bps < b_bps) - (a_bps > b_bps) ?: (a_bytes < b_bytes) - (a_bytes > b_bytes);
}

/* A compiler may use any other byte as an index, or take it for both true and false. */
static bool flag_valid(const bool *flag)
{
	return *(const uint8_t *)flag <= 1;
}

static bool key_valid(struct pathset_key key)
{
	return key.target != TARGET_NONE && key.target < TARGET_COUNT && key.rule <= RULES_MAX;
}

static bool route_valid(const struct route *route)
{
	return route->count >= 1 && route->count <= ROUTE_MAX_HOPS;
}

/* 0 stands for no rate. NaN fails every comparison. */
static bool rate_valid(double bps)
{
	return bps >= 0 && bps <= MSG_RATE_MAX_BPS;
}

static bool pathset_valid(const struct msg_pathset *set)
{
	bool weighted = set->count == 0;

	if (!key_valid(set->key) || set->count > PATHSET_MAX_PATHS || set->split > SPLIT_PACKET)
		return false;
	if (!flag_valid(&set->level) || !flag_valid(&set->unreachable) || set->bond > BOND_ALWAYS ||
	    set->copies > COPIES_MAX || !rate_valid(set->shelter_bps) ||
	    set->gateways.count > RULE_GATEWAYS_MAX)
		return false;
	for (uint32_t i = 0; i < set->count; i++) {
		if (!route_valid(&set->paths[i].route) || !rate_valid(set->paths[i].rate_bps) ||
		    set->paths[i].strand > BOND_STRANDS || !flag_valid(&set->paths[i].may_split) ||
		    !flag_valid(&set->paths[i].names_hosts) || !flag_valid(&set->paths[i].unsteady))
			return false;
		weighted |= set->paths[i].weight > 0;
	}
	return weighted;
}

static bool prefix_valid(const struct prefix *prefix)
{
	return (prefix->family == 4 || prefix->family == 6) &&
	       prefix->length <= 8 * address_size(prefix->family);
}

static bool checked_valid(const struct msg_checked *checked)
{
	for (uint32_t i = 0; i < checked->count; i++)
		if (i == CHECKED_PREFIXES_MAX || !prefix_valid(&checked->prefixes[i]))
			return false;
	return true;
}

static bool match_valid(const struct match *match)
{
	if ((match->source.family != 0 && !prefix_valid(&match->source)) ||
	    (match->destination.family != 0 && !prefix_valid(&match->destination)))
		return false;
	return match->protocol <= UINT8_MAX && match->dscp <= DSCP_MAX &&
	       match->source_port.first <= match->source_port.last &&
	       match->destination_port.first <= match->destination_port.last;
}

static bool rules_valid(const struct msg_rules *rules)
{
	if (rules->count > RULES_MAX)
		return false;
	for (uint32_t i = 0; i < rules->count; i++)
		if (!match_valid(&rules->matches[i]))
			return false;
	return true;
}

static bool subscribers_valid(const struct msg_subscribers *part)
{
	if (part->count > ARRAY_SIZE(part->prefixes) || part->total > SUBSCRIBER_PREFIXES_MAX ||
	    (uint64_t)part->first + part->count > part->total)
		return false;
	for (uint32_t i = 0; i < part->count; i++)
		if (!prefix_valid(&part->prefixes[i].prefix) ||
		    part->prefixes[i].number >= SUBSCRIBERS_MAX)
			return false;
	return true;
}

static bool session_valid(const struct msg_session *session)
{
	return session->node != EVERY_NODE && session->node <= NODE_ID_MAX &&
	       session->protection <= PROTECTION_ENCRYPTED &&
	       session->cipher <= CIPHER_AES_256_GCM && flag_valid(&session->confirmed) &&
	       (session->local_id | session->remote_id) <= SESSION_ID_MAX;
}

bool msg_valid(const struct msg *msg)
{
	if (msg->size != size_of(msg))
		return false;
	switch (msg->type) {
	case MSG_FRAME:
		return msg->frame.length >= sizeof(struct ethernet) &&
		       msg->frame.length <= FRAME_MAX;
	case MSG_CAPTURED:
		return msg->frame.length <= FRAME_MAX;
	case MSG_PREFIX:
		return prefix_valid(&msg->prefix.prefix) && msg->prefix.target < TARGET_COUNT &&
		       msg->prefix.kind < ROUTE_KINDS && flag_valid(&msg->prefix.lost);
	case MSG_PATHSET:
		return pathset_valid(&msg->pathset);
	case MSG_GROUP:
		return msg->group.target >= TARGET_FIRST_GROUP &&
		       msg->group.target < TARGET_COUNT && msg->group.count <= GATEWAYS_MAX &&
		       flag_valid(&msg->group.complete);
	case MSG_CHECKED:
		return checked_valid(&msg->checked);
	case MSG_PEER:
		return msg->peer.floor <= PROTECTION_ENCRYPTED;
	case MSG_SESSION:
		return session_valid(&msg->session);
	case MSG_TUNNEL_KEYS:
		return msg->tunnel_keys.count <= TUNNEL_KEYS_MAX;
	case MSG_TUNNEL_PEER:
		return flag_valid(&msg->tunnel_peer.encrypted);
	case MSG_RULES:
		return rules_valid(&msg->rules);
	case MSG_SUBSCRIBERS:
		return subscribers_valid(&msg->subscribers);
	case MSG_SUBSCRIBER_USES:
	case MSG_HOST_USES:
		return msg->uses.count <= ARRAY_SIZE(msg->uses.each);
	case MSG_NEIGHBOR:
		return flag_valid(&msg->neighbor.present) && flag_valid(&msg->neighbor.is_static) &&
		       flag_valid(&msg->neighbor.backup);
	case MSG_PORT_SETTINGS:
		return flag_valid(&msg->port_settings.drain.whole) &&
		       msg->port_settings.drain.count <= DRAINED_NEIGHBORS_MAX &&
		       flag_valid(&msg->port_settings.capturing) &&
		       rate_valid((double)msg->port_settings.rate_bps);
	case MSG_LINK_RATE:
		return rate_valid(msg->link_rate.rate_bps);
	case MSG_LINK:
		return msg->link.findings.verdict <= RATE_TOO_LOW &&
		       flag_valid(&msg->link.carries_data) &&
		       flag_valid(&msg->link.findings.repairing);
	case MSG_MISS:
		return key_valid(msg->miss);
	case MSG_BROKEN:
		return route_valid(&msg->broken.route);
	case MSG_USAGE:
		return msg->usage.count <= PATHSET_MAX_PATHS;
	case MSG_COUNTERS:
		return msg->counters.port_count <= PORTS_MAX;
	default:
		return true;
	}
}

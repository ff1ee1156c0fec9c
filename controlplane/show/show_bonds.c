#include "controlplane/show/show_bonds.h"

#include "controlplane/core/source/paths.h"

#include <arpa/inet.h>
#include <math.h>

static const char *const role_texts[] = {
	[STRAND_RESTING] = "lossy",
	[STRAND_ON_TRIAL] = "on trial",
	[STRAND_STANDBY] = "standby",
	[STRAND_USED] = "used",
};

static json_t *rounded(double value)
{
	return isfinite(value) ? json_real(round(100 * value) / 100) : json_null();
}

static json_t *end_json(const struct prefix *host, uint16_t port)
{
	const bool v4 = host->family == 4;
	char text[INET6_ADDRSTRLEN];

	inet_ntop(v4 ? AF_INET : AF_INET6, host->address, text, sizeof(text));
	if (port == 0)
		return json_string(text);
	return v4 ? json_sprintf("%s:%u", text, port) : json_sprintf("[%s]:%u", text, port);
}

static json_t *protocol_json(uint8_t protocol)
{
	if (protocol == IPPROTO_TCP || protocol == IPPROTO_UDP)
		return json_string(protocol == IPPROTO_TCP ? "tcp" : "udp");
	return json_sprintf("%u", protocol);
}

static const struct route *find_route(const struct daemon *daemon, struct pathset_key key,
				      uint64_t hash)
{
	const struct path_set *set = table_find(core_sets(daemon->core), &key);

	for (unsigned int i = 0; set != NULL && i < set->count; i++)
		if (set->paths[i]->hash == hash)
			return &set->paths[i]->known.route;
	return NULL;
}

static json_t *strand_json(const struct route *route, const struct strand_status *strand)
{
	json_t *hops = json_array();

	for (unsigned int i = 0; i < route->count; i++)
		json_array_append_new(hops, json_integer(route->hops[i].node));
	return json_pack("{so si ss so}", "hops", hops, "tx_port", route->hops[0].tx_port, "state",
			 role_texts[strand->role], "rate_mbps", rounded(strand->rate_bps / 1e6));
}

static json_t *bond_json(const struct daemon *daemon, const struct bond_status *bond)
{
	json_t *strands = json_array();
	int used = 0;

	for (const struct strand_status *each = bond->strands; each < bond->strands + BOND_STRANDS;
	     each++) {
		const struct route *route = find_route(
			daemon, (struct pathset_key){bond->target, bond->rule}, each->route_hash);

		if (route == NULL || each->role == STRAND_ABSENT || each->role > STRAND_USED)
			continue;
		used += each->role == STRAND_USED;
		json_array_append_new(strands, strand_json(route, each));
	}
	return json_pack("{si so so so so si so so so}", "node", bond->node, "protocol",
			 protocol_json(bond->protocol), "source",
			 end_json(&bond->source, bond->source_port), "destination",
			 end_json(&bond->destination, bond->destination_port), "traffic_mbps",
			 rounded(bond->rate_bps / 1e6), "paths_used", used, "queue_wait_ms",
			 rounded(bond->queue_wait_us / 1e3), "reorder_wait_ms",
			 rounded(bond->reorder_wait_us / 1e3), "strands", strands);
}

json_t *show_bonds(const struct daemon *daemon)
{
	const struct msg_counters *counters = &daemon->counters;
	const struct reorder_counters *reorder = &counters->reorder;
	json_t *bonds = json_array();

	for (unsigned int i = 0; i < MIN(counters->bond_count, BONDS_LISTED_MAX); i++)
		json_array_append_new(bonds, bond_json(daemon, &counters->bonds[i]));
	return json_pack("{so s[{sI sI sf sI sI sI}]}", "bonds", bonds, "bonding", "flows",
			 (json_int_t)counters->bond_count, "reordered_packets",
			 (json_int_t)reorder->packets, "reorder_wait_s",
			 (double)reorder->waited_us / SEC, "missed_packets",
			 (json_int_t)reorder->missed, "held_packets", (json_int_t)reorder->held,
			 "held_limit", (json_int_t)reorder->held_limit);
}

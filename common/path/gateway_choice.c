#include "common/path/gateway_choice.h"

#include <math.h>

/* Up to so many flows in about this long take turns. */
#define FEW_FLOWS 32
#define TURNS_FADE_US (2.0F * SEC)

/* A static rule's paths may end at a node that announces nothing, so any path's end counts. */
static bool may_serve(const struct msg_group *members, const struct path_table *table,
		      uint16_t node)
{
	if (node == 0 || !gateway_list_allows(&table->gateways, node))
		return false;
	if (!members->complete || path_slot_to(table, node) != NO_PATH)
		return true;
	for (uint32_t i = 0; i < members->count; i++)
		if (members->gateways[i] == node)
			return true;
	return false;
}

static bool takes_new_flows(const struct path_table *table, uint16_t node)
{
	for (unsigned int bucket = 0; bucket < BUCKET_COUNT; bucket++)
		if (table->ends[LOAD(table->buckets[bucket])] == node)
			return true;
	return false;
}

/* Rendezvous hashing, which changes its answer only when the gateways themselves change. 0 if there
 * is none. */
static uint16_t choose_by_hash(const struct msg_group *members, const struct path_table *table,
			       uint32_t flow_hash)
{
	uint64_t highest = 0;
	uint16_t gateway = 0;

	for (uint32_t i = 0; i < members->count; i++) {
		uint64_t score = mix64((uint64_t)flow_hash << 16 | members->gateways[i]);

		if (score >= highest &&
		    gateway_list_allows(&table->gateways, members->gateways[i])) {
			highest = score;
			gateway = members->gateways[i];
		}
	}
	return gateway;
}

/* Flows to a prefix with one announcer are not pinned, and must not move when a second comes. */
static bool may_predate_group(const struct gateway_group *group, enum flow_stage stage,
			      int64_t now_us)
{
	return stage == STAGE_OPEN || stage == STAGE_ANSWERING ||
	       (stage == STAGE_UNKNOWN && now_us < group->incumbent_until_us);
}

/* Hashing is fair to many flows. A few take turns by weight, so a lone one gets the best gateway.
 */
static uint16_t take_turn(struct gateway_turns *turns, const struct msg_group *members,
			  const struct path_table *table, uint16_t hashed, int64_t now_us)
{
	const float kept = expf((float)(turns->counted_us - now_us) / TURNS_FADE_US);
	unsigned int buckets[PATHSET_MAX_PATHS] = {0}, best = GATEWAYS_MAX;
	float most = 0;

	turns->counted_us = now_us;
	turns->total = turns->total * kept + 1;
	if (turns->total > FEW_FLOWS)
		return hashed;
	for (unsigned int bucket = 0; bucket < BUCKET_COUNT; bucket++)
		buckets[LOAD(table->buckets[bucket])]++;
	for (unsigned int i = 0; i < members->count; i++) {
		float weight = 0;

		for (unsigned int slot = 0; slot < table->slot_count; slot++)
			weight += table->ends[slot] == members->gateways[i] ? (float)buckets[slot]
									    : 0;
		turns->flows[i] *= kept;
		/* Squared, since a narrow gateway is worth less to few flows than to many. */
		weight *= weight;
		if (weight / (turns->flows[i] + 1) > most) {
			most = weight / (turns->flows[i] + 1);
			best = i;
		}
	}
	if (best == GATEWAYS_MAX)
		return hashed;
	turns->flows[best]++;
	return members->gateways[best];
}

static uint16_t choose_anew(struct gateway_context context, const struct gateway_group *group,
			    const struct path_table *table, uint32_t flow_hash,
			    enum flow_stage stage)
{
	const struct msg_group *members = &group->members;
	uint16_t hashed;

	if (pins_crowded(context.pins, flow_hash, context.now_us / SEC) &&
	    (hashed = choose_by_hash(members, table, flow_hash)) != 0)
		return hashed;
	if (may_predate_group(group, stage, context.now_us) &&
	    may_serve(members, table, members->incumbent))
		return members->incumbent;
	hashed = table->ends[LOAD(table->buckets[bucket_of_flow(flow_hash)])];
	return context.turns != NULL
		       ? take_turn(context.turns, members, table, hashed, context.now_us)
		       : hashed;
}

/* A connection gets a pin only once it has got beyond its SYNs, or a gateway has answered. */
static bool remember(struct gateway_context context, uint32_t flow_hash, enum flow_stage stage,
		     uint16_t gateway)
{
	const uint32_t now_s = context.now_us / SEC;

	if (stage != STAGE_OPENING && stage != STAGE_ANSWERING)
		return pins_store(context.pins, flow_hash, gateway, now_s);
	if (!pins_have_room(context.pins, flow_hash, now_s))
		return false;
	pins_store_half_open(context.pins, flow_hash, gateway, now_s);
	return true;
}

uint16_t gateway_choose(struct gateway_context context, const struct gateway_group *group,
			const struct path_table *table, uint32_t flow_hash, enum flow_stage stage)
{
	const struct msg_group *members = &group->members;
	const uint32_t now_s = context.now_us / SEC;
	uint16_t gateway = pins_find(context.pins, flow_hash, stage == STAGE_OPEN, now_s),
		 opened_by;

	/* A pin may be that of an earlier connection with the same ports. */
	if (stage == STAGE_OPENING && gateway != 0 &&
	    (!takes_new_flows(table, gateway) ||
	     pins_find_half_open(context.pins, flow_hash, now_s) != 0))
		gateway = 0;
	if (stage != STAGE_ANSWERING && may_serve(members, table, gateway))
		return gateway;
	opened_by = pins_find_half_open(context.pins, flow_hash, now_s);
	if (may_serve(members, table, opened_by))
		gateway = opened_by;
	else if (!may_serve(members, table, gateway))
		gateway = choose_anew(context, group, table, flow_hash, stage);
	if (remember(context, flow_hash, stage, gateway))
		return gateway;
	/* The flow's next packet will find its place crowded, so this one goes the same way. */
	COUNT(*context.unpinned, 1);
	return choose_anew(context, group, table, flow_hash, stage);
}

uint16_t gateway_learn(struct gateway_context context, uint32_t flow_hash, enum flow_stage stage,
		       uint16_t gateway)
{
	const uint32_t now_s = context.now_us / SEC;
	const uint16_t pinned = pins_find(context.pins, flow_hash, stage == STAGE_OPEN, now_s);

	/* Without NAT, answers may come by any gateway, and following them would undo the balance.
	 */
	if (stage == STAGE_OPEN && pinned != gateway) {
		const uint16_t opened_by = pins_find_half_open(context.pins, flow_hash, now_s);

		if (opened_by != gateway && (pinned != 0 || opened_by != 0))
			gateway = pinned != 0 ? pinned : opened_by;
	}
	if ((pinned != gateway || stage == STAGE_OPENING) &&
	    !remember(context, flow_hash, stage, gateway))
		COUNT(*context.unpinned, 1);
	return gateway;
}

#include "dataplane/ip/gateways.h"

#include "common/base/service.h"
#include "common/base/state_file.h"
#include "common/path/gateway_choice.h"
#include "dataplane/base/big_buffer.h"
#include "dataplane/base/rcu.h"
#include "dataplane/mesh/pathset.h"

/* Long enough for a flow that is under way to send a packet. */
#define INCUMBENT_US (5 * SEC)

struct cached_pin *pin_caches[WORKERS_MAX];

static struct pins *pins;
static struct {
	struct gateway_turns own;
} __rte_cache_aligned turns[WORKERS_MAX];
static struct gateway_group *groups[GROUPS_MAX];

static struct gateway_context context_of(struct worker *worker)
{
	return (struct gateway_context){pins, worker->now_us,
					&worker->drops[DROP_gateway_table_full],
					&turns[worker->index].own};
}

static enum flow_stage stage_of(const struct flow *flow, bool leaving)
{
	if (flow->protocol != IPPROTO_TCP)
		return STAGE_UNKNOWN;
	if (flow->kind & FLOW_OPENING)
		return STAGE_OPENING;
	return leaving && (flow->kind & FLOW_SYN) ? STAGE_ANSWERING : STAGE_OPEN;
}

/* Never for a SYN, which has no pin, and would push out a flow that has. */
static void cache(const struct worker *worker, uint32_t flow_hash, uint16_t gateway,
		  unsigned int bucket)
{
	*pin_cache_entry(worker->index, flow_hash) =
		(struct cached_pin){pin_cache_tag(flow_hash, worker->now_us), gateway, bucket};
}

uint16_t gateways_choose(struct worker *worker, uint32_t target, const struct path_table *table,
			 const struct flow *flow)
{
	static const struct gateway_group removed = {.members.complete = true};
	const struct gateway_group *group = LOAD_ACQUIRE(groups[target - TARGET_FIRST_GROUP]);
	const uint16_t gateway =
		gateway_choose(context_of(worker), group != NULL ? group : &removed, table,
			       flow->hash, stage_of(flow, true));
	uint8_t slot;

	if (!(flow->kind & FLOW_SYN))
		cache(worker, flow->hash, gateway,
		      path_bucket_to(table, bucket_of_flow(flow->hash), gateway, &slot));
	return gateway;
}

void gateways_prefetch(uint32_t target, uint32_t flow_hash)
{
	if (target >= TARGET_FIRST_GROUP)
		pins_prefetch(pins, flow_hash);
}

void gateways_learn(struct worker *worker, uint16_t node, uint8_t *ip, unsigned int length)
{
	struct flow flow;
	uint32_t hash;

	flow_parse_headers(&flow, ip, length);
	/* A later fragment does not name its flow, and an error may come from anywhere. */
	if (flow.kind & (FLOW_LATER_FRAGMENT | FLOW_ICMP_ERROR))
		return;
	hash = flow_hash(ip, ip_is_v4(ip), flow.protocol, flow.ports, true);
	if (gateway_learn(context_of(worker), hash, stage_of(&flow, false), node) == node &&
	    !(flow.kind & FLOW_SYN))
		cache(worker, hash, node, bucket_of_flow(hash));
}

int gateways_init(const char *runtime_dir, struct error *error)
{
	pins = state_file_map(runtime_dir, "pins", sizeof(*pins));
	pins_open(pins, clock_now_us() / SEC);
	for (unsigned int i = 0; i < worker_count; i++) {
		pin_caches[i] = big_buffer_map(PIN_CACHE_SIZE * sizeof(struct cached_pin));
		if (pin_caches[i] == NULL)
			return error_set(error, "cannot make a cache of pins: out of memory");
	}
	return 0;
}

void gateways_set_group(const struct msg_group *update, int64_t now_us)
{
	struct gateway_group *old = groups[update->target - TARGET_FIRST_GROUP], *group = NULL;

	if (update->count > 0) {
		group = xcalloc(1, sizeof(*group));
		group->members = *update;
		/* A control plane that restarted has forgotten the incumbent. */
		if (old != NULL && update->incumbent == 0)
			group->members.incumbent = old->members.incumbent;
		if (old != NULL && old->members.incumbent == group->members.incumbent)
			group->incumbent_until_us = old->incumbent_until_us;
		else if (pathset_exists_for(update->incumbent))
			group->incumbent_until_us = now_us + INCUMBENT_US;
	}
	STORE_RELEASE(groups[update->target - TARGET_FIRST_GROUP], group);
	rcu_retire(old);
}

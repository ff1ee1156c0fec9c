#include "dataplane/bond/tcp_path.h"

#include "common/path/bond_timers.h"
#include "dataplane/link/shaper.h"

#include <rte_ip.h>
#include <rte_tcp.h>

/* More connections than this are better spread over all paths. */
static const struct rate_limit openings_limit = {.per_second = 4, .burst = 4};

/*
 * A heavy flow's acknowledgements are this small, this many, and this much of their set's traffic.
 * All of that traffic must be little for the path that they move to.
 */
#define ACK_BYTES_MAX 128
#define ACK_RATE_LEAST_BPS 100e3
#define ACK_PART_LEAST 0.125
#define ACK_SHARE_MAX 0.25

#define CLEARLY_QUICKER_US (2 * MSEC)

static struct {
	struct budget budget;
} __rte_cache_aligned openings[WORKERS_MAX];

/* NULL unless it follows the IP header directly. */
static const struct rte_tcp_hdr *tcp_header(const struct payload_info *info)
{
	const struct rte_ipv4_hdr *header4 = info->start;
	const struct rte_ipv6_hdr *header6 = info->start;
	const bool v4 = header4->version_ihl >> 4 == 4;
	const size_t at = v4 ? rte_ipv4_hdr_len(header4) : sizeof(*header6);

	if ((v4 ? header4->next_proto_id : header6->proto) != IPPROTO_TCP ||
	    info->length < at + sizeof(struct rte_tcp_hdr))
		return NULL;
	return RTE_PTR_ADD(info->start, at);
}

static uint8_t heaviest(const struct pathset *set, uint16_t node)
{
	uint8_t best = NO_PATH;
	int64_t most = -1;

	for (unsigned int slot = 0; slot < set->table.slot_count; slot++) {
		const uint32_t weight =
			path_weight_for_one(set->paths[slot].weight, set->paths[slot].strand);

		if (path_is_usable_strand(set, slot, node) && weight > most) {
			most = weight;
			best = slot;
		}
	}
	return best;
}

static bool is_clearly_quicker(const struct path *path, const struct path *other)
{
	return path->delay_us + CLEARLY_QUICKER_US < 0.75 * other->delay_us;
}

static uint8_t quickest(const struct pathset *set, uint8_t taken, double rate_bps)
{
	uint8_t best = taken;

	for (unsigned int slot = 0; slot < set->table.slot_count; slot++) {
		const struct path *path = &set->paths[slot];

		if (path_is_usable_strand(set, slot, set->table.ends[taken]) &&
		    rate_bps <= ACK_SHARE_MAX * path->rate_bps &&
		    is_clearly_quicker(path, &set->paths[best]))
			best = slot;
	}
	return best;
}

uint8_t tcp_path_for_syn(const struct worker *worker, const struct pathset *set, uint16_t node,
			 const struct payload_info *info)
{
	const struct rte_tcp_hdr *tcp = tcp_header(info);

	if (tcp == NULL || !(tcp->tcp_flags & RTE_TCP_SYN_FLAG) ||
	    !budget_take(&openings[worker->index].budget, worker->now_us, 1, openings_limit))
		return NO_PATH;
	return heaviest(set, node);
}

uint8_t tcp_path_for_ack(const struct pathset *set, uint8_t taken)
{
	const struct path *own = &set->paths[taken];

	for (unsigned int slot = 0; slot < set->table.slot_count && shaper_holds_data(own->port);
	     slot++)
		if (path_is_usable_strand(set, slot, set->table.ends[taken]) &&
		    !is_clearly_quicker(own, &set->paths[slot]) &&
		    !shaper_holds_data(set->paths[slot].port))
			return slot;
	return taken;
}

uint8_t tcp_path_review(const struct pathset *set, uint8_t taken, const struct payload_info *info,
			struct tcp_path_facts flow)
{
	const double set_bps = 1000.0 * LOAD(set->table.rate_kbps);

	if (flow.mean_bytes <= ACK_BYTES_MAX && flow.rate_bps >= ACK_RATE_LEAST_BPS &&
	    flow.rate_bps >= ACK_PART_LEAST * set_bps && tcp_header(info) != NULL)
		return quickest(set, taken, MAX(set_bps, flow.rate_bps));
	return flow.preferred_us < BOND_LIGHT_US ? taken : NO_PATH;
}

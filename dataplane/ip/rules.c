#include "dataplane/ip/rules.h"

#include "dataplane/base/rcu.h"

_Static_assert(sizeof(union rule_set) == 2 * sizeof(__m128i), "a set has a bit for each rule");

/* Every value lies within a span of all ones. */
static struct rule_table no_rules = {.ranges[0].span.vectors = {{-1, -1}, {-1, -1}, {-1, -1}}};
struct rule_table *rule_tables[2] = {&no_rules, &no_rules};
static struct msg_rules installed;

static bool applies(const struct match *match, uint8_t family)
{
	return (match->source.family == 0 || match->source.family == family) &&
	       (match->destination.family == 0 || match->destination.family == family);
}

static void bound_address(void *address, const struct prefix *prefix, bool highest)
{
	uint8_t *bytes = address;

	for (unsigned int i = 0; prefix->family != 0 && i < address_size(prefix->family); i++)
		bytes[i] = prefix->address[i] |
			   (highest ? 0xff >> CLAMP(prefix->length - 8 * (int)i, 0, 8) : 0);
}

/* The lowest or the highest flow that the rule matches. */
static union lanes bound_of(const struct match *match, bool v4, bool highest)
{
	struct rte_ipv6_hdr ip;
	union lanes lanes;
	struct flow flow;

	memset(&flow, highest ? 0xff : 0, sizeof(flow));
	memset(&ip, highest ? 0xff : 0, sizeof(ip));
	flow.ip = &ip;
	if (match->protocol >= 0)
		flow.protocol = match->protocol;
	if (match->dscp >= 0)
		flow.traffic_class = match->dscp << 2 | (highest ? ECN_MASK : 0);
	flow.source_port_be = htobe16(highest ? match->source_port.last : match->source_port.first);
	flow.destination_port_be =
		htobe16(highest ? match->destination_port.last : match->destination_port.first);
	bound_address(v4 ? (void *)&flow.source_v4_be : IPV6_BYTES(ip.src_addr), &match->source,
		      highest);
	bound_address(v4 ? (void *)&flow.destination_v4_be : IPV6_BYTES(ip.dst_addr),
		      &match->destination, highest);
	for (int at = 0; at < FLOW_VECTORS; at++)
		lanes.vectors[at] = flow_lanes(&flow, at);
	return lanes;
}

static struct rule_ranges ranges_of(const struct match *match, bool v4, uint32_t rule)
{
	struct rule_ranges ranges = {.least = bound_of(match, v4, false), .rule = rule};
	union lanes most = bound_of(match, v4, true);

	for (int at = 0; at < FLOW_VECTORS; at++)
		ranges.span.vectors[at] = _mm_sub_epi16(most.vectors[at], ranges.least.vectors[at]);
	return ranges;
}

static void set_add(union rule_set *set, unsigned int bit)
{
	set->bytes[bit / 8] |= 1U << bit % 8;
}

static void fill_lane(struct rule_table *table, const struct rule_ranges *all, int at)
{
	struct rule_lane *lane = &table->lanes[at];
	union rule_set *set = lane->sets;

	/* Each turn takes one interval, which ends where a rule begins or ends. */
	for (unsigned int value = 0, end; value <= UINT16_MAX; value = end, set++) {
		end = UINT16_MAX + 1;
		set_add(set, RULES_MAX);
		for (const struct rule_ranges *ranges = all; ranges < all + table->count;
		     ranges++) {
			unsigned int least = ranges->least.values[at];
			unsigned int most = least + ranges->span.values[at];

			if (value < least) {
				end = MIN(end, least);
			} else if (value <= most) {
				end = MIN(end, most + 1);
				set_add(set, ranges->rule - 1);
			}
		}
		if (value == 0)
			continue;
		table->significant.values[at] |= value | -value;
		for (unsigned int i = value; i < end; i++)
			lane->set_offsets[i] = (set - lane->sets) * sizeof(*set);
	}
}

struct rule_table *rules_compile(const struct msg_rules *rules, bool v4)
{
	struct rule_ranges all[RULES_MAX + 1];
	struct rule_table *table;
	unsigned int count = 0;
	int lanes;

	for (uint32_t i = 0; i < rules->count; i++)
		if (applies(&rules->matches[i], v4 ? 4 : 6))
			all[count++] = ranges_of(&rules->matches[i], v4, i + 1);
	all[count] = no_rules.ranges[0];
	lanes = count > RULES_FEW ? flow_vectors(v4) * VECTOR_LANES : 0;
	table = xcalloc(1, sizeof(*table) + lanes * sizeof(table->lanes[0]));
	table->count = count;
	if (lanes == 0)
		memcpy(table->ranges, all, (count + 1) * sizeof(all[0]));
	for (int at = 0; at < lanes; at++)
		fill_lane(table, all, at);
	return table;
}

bool rules_install(const struct msg_rules *rules)
{
	size_t size = rules->count * sizeof(rules->matches[0]);

	if (rules->count == installed.count && memcmp(rules->matches, installed.matches, size) == 0)
		return false;
	installed.count = rules->count;
	memcpy(installed.matches, rules->matches, size);
	for (int v4 = 0; v4 <= 1; v4++) {
		struct rule_table *old = rule_tables[v4];

		STORE_RELEASE(rule_tables[v4], rules_compile(rules, v4));
		if (old != &no_rules)
			rcu_retire(old);
	}
	return true;
}

/* The data plane's rule tables, against trying each rule's fields in turn. */
#include "dataplane/ip/rules.h"
#include "tests/unit/base/unit.h"

struct sample {
	uint8_t source[16], destination[16];
	uint16_t source_port, destination_port;
	uint8_t protocol, traffic_class;
};

/* Addresses differ from one another in a few bits, so that prefixes nest and often match. */
static void random_address(uint64_t *random, uint8_t *address, uint8_t family)
{
	memset(address, 0, 16);
	memset(address, 0xa5, address_size(family));
	for (unsigned int flips = below(random, 3); flips > 0; flips--)
		address[below(random, address_size(family))] ^= 1U << below(random, 8);
}

static struct prefix random_prefix(uint64_t *random, uint8_t family)
{
	struct prefix prefix = {.family = family,
				.length = below(random, 8 * address_size(family) + 1)};

	random_address(random, prefix.address, family);
	for (unsigned int bit = prefix.length; bit < 128; bit++)
		prefix.address[bit / 8] &= ~(0x80U >> bit % 8);
	return prefix;
}

static uint16_t random_port(uint64_t *random)
{
	return (uint16_t)(below(random, 8) * 0x2100 + below(random, 5) - 2);
}

static struct port_range random_ports(uint64_t *random)
{
	uint16_t a = random_port(random), b = random_port(random);

	return (struct port_range){MIN(a, b), MAX(a, b)};
}

/* The more rules there are, the more fields each has, or the first few would match everything. */
static struct match random_match(uint64_t *random, unsigned int narrowness)
{
	const uint8_t family = below(random, 2) ? 4 : 6;
	struct match match = MATCH_ANY;

	if (below(random, narrowness))
		match.source = random_prefix(random, family);
	if (below(random, narrowness))
		match.destination = random_prefix(random, family);
	if (below(random, narrowness))
		match.protocol = (int16_t)(85 * below(random, 4));
	if (below(random, narrowness))
		match.dscp = (int16_t)(21 * below(random, 4));
	if (below(random, narrowness))
		match.source_port = random_ports(random);
	if (below(random, narrowness))
		match.destination_port = random_ports(random);
	return match;
}

static bool within(const struct prefix *prefix, uint8_t family, const uint8_t *address)
{
	for (unsigned int bit = 0; bit < prefix->length; bit++)
		if ((prefix->address[bit / 8] ^ address[bit / 8]) & 0x80U >> bit % 8)
			return false;
	return prefix->family == 0 || prefix->family == family;
}

static uint32_t first_match(const struct msg_rules *rules, uint8_t family, const struct sample *is)
{
	for (uint32_t i = 0; i < rules->count; i++) {
		const struct match *match = &rules->matches[i];

		if (within(&match->source, family, is->source) &&
		    within(&match->destination, family, is->destination) &&
		    (match->protocol < 0 || match->protocol == is->protocol) &&
		    (match->dscp < 0 || match->dscp == is->traffic_class >> 2) &&
		    match->source_port.first <= is->source_port &&
		    is->source_port <= match->source_port.last &&
		    match->destination_port.first <= is->destination_port &&
		    is->destination_port <= match->destination_port.last)
			return i + 1;
	}
	return 0;
}

static uint32_t look_up(const struct rule_table *table, bool v4, const struct sample *is)
{
	struct rte_ipv6_hdr ip;
	struct flow flow = {.ip = &ip};

	flow.protocol = is->protocol;
	flow.kind = is->source_port % (2 * FLOW_SYN);
	flow.traffic_class = is->traffic_class;
	flow.source_port_be = htobe16(is->source_port);
	flow.destination_port_be = htobe16(is->destination_port);
	memcpy(v4 ? (void *)&flow.source_v4_be : IPV6_BYTES(ip.src_addr), is->source, v4 ? 4 : 16);
	memcpy(v4 ? (void *)&flow.destination_v4_be : IPV6_BYTES(ip.dst_addr), is->destination,
	       v4 ? 4 : 16);
	return rules_match(table, &flow, v4);
}

TEST(the_first_matching_rule_is_found_among_few_and_many)
{
	const unsigned int counts[] = {0, 1, RULES_FEW, 2 * RULES_FEW, 30, 129, RULES_MAX};
	bool found[RULES_MAX + 1] = {0};
	static struct msg_rules rules;
	uint64_t random = 1;

	for (size_t trial = 0; trial < 12 * ARRAY_SIZE(counts); trial++) {
		const uint8_t family = below(&random, 2) ? 4 : 6;
		struct rule_table *table;

		rules.count = counts[trial % ARRAY_SIZE(counts)];
		for (uint32_t i = 0; i < rules.count; i++)
			rules.matches[i] = random_match(&random, 2 + (rules.count - i) / 4);
		table = rules_compile(&rules, family == 4);
		for (int i = 0; i < 2000; i++) {
			struct sample is = {
				.source_port = random_port(&random),
				.destination_port = random_port(&random),
				.protocol = 85 * below(&random, 4),
				.traffic_class = 84 * below(&random, 4) + below(&random, 4),
			};
			uint32_t rule;

			random_address(&random, is.source, family);
			random_address(&random, is.destination, family);
			rule = first_match(&rules, family, &is);
			assert_int_equal(look_up(table, family == 4, &is), rule);
			found[rule] = true;
		}
		free(table);
	}
	assert_true(found[0] && found[1] && found[128] && found[129] && found[RULES_MAX]);
}

TEST(a_lane_holds_the_most_intervals_that_the_rules_can_make)
{
	static struct msg_rules rules = {.count = RULES_MAX};
	struct rule_table *table;

	for (uint16_t i = 0; i < RULES_MAX; i++) {
		rules.matches[i] = MATCH_ANY;
		rules.matches[i].destination_port = (struct port_range){2 * i + 1, 2 * i + 1};
	}
	table = rules_compile(&rules, true);
	for (uint32_t port = 0; port <= UINT16_MAX; port++)
		assert_int_equal(look_up(table, true, &(struct sample){.destination_port = port}),
				 port % 2 == 1 && port < 2 * RULES_MAX ? port / 2 + 1 : 0);
	free(table);
}

RUN(T(the_first_matching_rule_is_found_among_few_and_many),
    T(a_lane_holds_the_most_intervals_that_the_rules_can_make))

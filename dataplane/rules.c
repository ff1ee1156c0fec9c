#include "rules.h"

#include <rte_acl.h>

#define FIELDS_MAX 12

RTE_ACL_RULE_DEF(acl_rule, FIELDS_MAX);

/* An ACL costs time for each byte that it reads, so it has only the fields that some rule uses. */
struct layout {
	bool dscp, ports;
	unsigned int source_words, destination_words;
};

struct builder {
	struct rte_acl_config config;
	struct acl_rule rule;
};

static struct rule_table no_rules;
struct rule_table *rule_tables[2] = {&no_rules, &no_rules};
static struct msg_rules installed;

void rules_classify(const struct rule_table *table, const struct flow *flows, uint32_t *rules,
		    unsigned int count)
{
	const uint8_t *keys[BURST];

	for (unsigned int i = 0; i < BURST; i++)
		keys[i] = (const uint8_t *)&flows[i];
	rte_acl_classify(table->acl, keys, rules, count, 1);
}

static bool applies(const struct match *match, uint8_t family)
{
	return (match->source.family == 0 || match->source.family == family) &&
	       (match->destination.family == 0 || match->destination.family == family);
}

static void add_field(struct builder *builder, uint8_t type, uint8_t size, size_t offset,
		      struct rte_acl_field value)
{
	uint32_t at = builder->config.num_fields++;
	const struct rte_acl_field_def *previous = &builder->config.defs[at > 0 ? at - 1 : 0];

	/* Fields within one group of four bytes share an input index. */
	builder->config.defs[at] = (struct rte_acl_field_def){
		.type = type,
		.size = size,
		.field_index = at,
		.input_index = at == 0 ? 0 : previous->input_index + (offset % 4 == 0),
		.offset = offset,
	};
	builder->rule.field[at] = value;
}

static void add_prefix(struct builder *builder, const struct prefix *prefix, size_t offset,
		       unsigned int words)
{
	for (size_t i = 0; i < words; i++) {
		int bits = CLAMP(prefix->length - 32 * (int)i, 0, 32);
		uint32_t word;

		memcpy(&word, prefix->address + 4 * i, sizeof(word));
		add_field(
			builder, RTE_ACL_FIELD_TYPE_MASK, 4, offset + 4 * i,
			(struct rte_acl_field){.value.u32 = be32toh(word), .mask_range.u32 = bits});
	}
}

static void add_ports(struct builder *builder, struct port_range range, size_t offset)
{
	add_field(builder, RTE_ACL_FIELD_TYPE_RANGE, 2, offset,
		  (struct rte_acl_field){.value.u16 = range.first, .mask_range.u16 = range.last});
}

static void describe(struct builder *builder, const struct layout *layout,
		     const struct match *match, bool v4)
{
	builder->config.num_fields = 0;
	add_field(builder, RTE_ACL_FIELD_TYPE_BITMASK, 1, offsetof(struct flow, protocol),
		  (struct rte_acl_field){.value.u8 = MAX(match->protocol, 0),
					 .mask_range.u8 = match->protocol < 0 ? 0 : UINT8_MAX});
	add_prefix(builder, &match->destination,
		   v4 ? offsetof(struct flow, destination_v4_be)
		      : offsetof(struct flow, destination_v6),
		   layout->destination_words);
	add_prefix(builder, &match->source,
		   v4 ? offsetof(struct flow, source_v4_be) : offsetof(struct flow, source_v6),
		   layout->source_words);
	if (layout->ports) {
		add_ports(builder, match->source_port, offsetof(struct flow, source_port_be));
		add_ports(builder, match->destination_port,
			  offsetof(struct flow, destination_port_be));
	}
	if (layout->dscp)
		add_field(builder, RTE_ACL_FIELD_TYPE_BITMASK, 4, offsetof(struct flow, head),
			  (struct rte_acl_field){.value.u32 = (uint32_t)MAX(match->dscp, 0) << 10,
						 .mask_range.u32 = match->dscp < 0 ? 0 : 0xfc00});
}

static struct layout layout_for(const struct msg_rules *rules, uint8_t family)
{
	struct layout layout = {.destination_words = 1};

	for (const struct match *match = rules->matches; match < rules->matches + rules->count;
	     match++) {
		if (!applies(match, family))
			continue;

		layout.dscp |= match->dscp >= 0;
		layout.ports |= !port_range_is_any(match->source_port) ||
				!port_range_is_any(match->destination_port);
		layout.source_words = MAX(layout.source_words, (match->source.length + 31U) / 32);
		layout.destination_words =
			MAX(layout.destination_words, (match->destination.length + 31U) / 32);
	}
	return layout;
}

static int build_acl(struct rule_table *table, const struct msg_rules *rules, uint8_t family)
{
	static unsigned int serial;
	struct builder builder = {.config = {.num_categories = 1, .max_size = 32 << 20}};
	struct layout layout = layout_for(rules, family);
	char name[RTE_ACL_NAMESIZE];
	int code = 0;

	snprintf(name, sizeof(name), "rules%u", serial++);
	table->count = 0;
	table->acl = rte_acl_create(&(struct rte_acl_param){name, packet_pool->socket_id,
							    sizeof(builder.rule), rules->count});
	if (table->acl == NULL)
		return -ENOMEM;
	for (uint32_t i = 0; i < rules->count && code == 0; i++) {
		if (!applies(&rules->matches[i], family))
			continue;
		describe(&builder, &layout, &rules->matches[i], family == 4);
		builder.rule.data =
			(struct rte_acl_rule_data){.category_mask = 1,
						   .priority = (int32_t)(rules->count - i),
						   .userdata = i + 1};
		code = rte_acl_add_rules(table->acl, (const struct rte_acl_rule *)&builder.rule, 1);
	}
	return code != 0 ? code : rte_acl_build(table->acl, &builder.config);
}

static void bound_address(void *address, const struct prefix *prefix, bool highest)
{
	uint8_t *bytes = address;

	for (unsigned int i = 0; prefix->family != 0 && i < address_size(prefix->family); i++)
		bytes[i] = prefix->address[i] |
			   (highest ? 0xff >> CLAMP(prefix->length - 8 * (int)i, 0, 8) : 0);
}

/* The lowest or the highest flow that the rule matches. */
static struct flow bound_of(const struct match *match, bool v4, bool highest)
{
	struct flow flow;

	memset(&flow, highest ? 0xff : 0, sizeof(flow));
	if (match->protocol >= 0)
		flow.protocol = match->protocol;
	if (match->dscp >= 0)
		flow.traffic_class = match->dscp << 2 | (highest ? ECN_MASK : 0);
	flow.source_port_be = htobe16(highest ? match->source_port.last : match->source_port.first);
	flow.destination_port_be =
		htobe16(highest ? match->destination_port.last : match->destination_port.first);
	bound_address(v4 ? (void *)&flow.source_v4_be : &flow.source_v6, &match->source, highest);
	bound_address(v4 ? (void *)&flow.destination_v4_be : &flow.destination_v6,
		      &match->destination, highest);
	return flow;
}

static int build(struct rule_table *table, const struct msg_rules *rules, uint8_t family)
{
	for (uint32_t i = 0; i < rules->count; i++) {
		struct rule_ranges *ranges = &table->ranges[table->count];
		struct flow least, most;

		if (!applies(&rules->matches[i], family))
			continue;
		if (table->count++ == RULES_FEW)
			return build_acl(table, rules, family);
		least = bound_of(&rules->matches[i], family == 4, false);
		most = bound_of(&rules->matches[i], family == 4, true);
		ranges->rule = i + 1;
		for (int at = 0; at < 3; at++) {
			ranges->least[at] = flow_lanes(&least, at);
			ranges->span[at] = _mm_sub_epi16(flow_lanes(&most, at), ranges->least[at]);
		}
	}
	return 0;
}

void rules_install(const struct msg_rules *rules)
{
	size_t size = rules->count * sizeof(rules->matches[0]);
	struct rule_table *other[2];
	int code = 0;

	if (rules->count == installed.count && memcmp(rules->matches, installed.matches, size) == 0)
		return;
	for (int v4 = 0; v4 <= 1; v4++) {
		other[v4] = xcalloc(1, sizeof(struct rule_table));
		code = code != 0 ? code : build(other[v4], rules, v4 ? 4 : 6);
	}
	if (code == 0) {
		for (int v4 = 0; v4 <= 1; v4++)
			other[v4] =
				__atomic_exchange_n(&rule_tables[v4], other[v4], __ATOMIC_RELEASE);
		installed.count = rules->count;
		memcpy(installed.matches, rules->matches, size);
		workers_synchronize();
	} else {
		log_line("cannot build the policy rules (%s), so the old ones stay: use fewer",
			 strerror(-code));
	}
	for (int v4 = 0; v4 <= 1; v4++) {
		rte_acl_free(other[v4]->acl);
		if (other[v4] != &no_rules)
			free(other[v4]);
	}
}

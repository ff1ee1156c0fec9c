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

static struct rte_acl_ctx *acls[2]; /* indexed by flow.v4 */
static struct msg_rules installed;

void rules_classify(const struct flow *flows, uint32_t *rules, unsigned int count)
{
	for (int v4 = 0; v4 <= 1; v4++) {
		const struct rte_acl_ctx *acl = FOLLOW(acls[v4]);
		const uint8_t *keys[BURST];
		uint32_t results[BURST];
		unsigned int chosen = 0;

		for (unsigned int i = 0; i < count && acl != NULL; i++) {
			keys[chosen] = (const uint8_t *)&flows[i];
			chosen += flows[i].v4 == v4;
		}
		if (chosen == 0)
			continue;
		rte_acl_classify(acl, keys, chosen == count ? rules : results, chosen, 1);
		if (chosen == count)
			return;
		for (unsigned int i = 0; i < chosen; i++)
			rules[(const struct flow *)(const void *)keys[i] - flows] = results[i];
	}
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
		     const struct match *match)
{
	builder->config.num_fields = 0;
	add_field(builder, RTE_ACL_FIELD_TYPE_BITMASK, 1, offsetof(struct flow, protocol),
		  (struct rte_acl_field){.value.u8 = MAX(match->protocol, 0),
					 .mask_range.u8 = match->protocol < 0 ? 0 : UINT8_MAX});
	add_prefix(builder, &match->destination, offsetof(struct flow, destination),
		   layout->destination_words);
	add_prefix(builder, &match->source, offsetof(struct flow, source), layout->source_words);
	if (layout->ports) {
		add_ports(builder, match->source_port, offsetof(struct flow, source_port_be));
		add_ports(builder, match->destination_port,
			  offsetof(struct flow, destination_port_be));
	}
	if (layout->dscp)
		add_field(builder, RTE_ACL_FIELD_TYPE_MASK, 4, offsetof(struct flow, traffic_class),
			  (struct rte_acl_field){.value.u32 = (uint32_t)MAX(match->dscp, 0) << 26,
						 .mask_range.u32 = match->dscp < 0 ? 0 : 6});
}

static struct layout layout_for(const struct msg_rules *rules, uint8_t family, bool *any)
{
	struct layout layout = {.destination_words = 1};

	for (const struct match *match = rules->matches; match < rules->matches + rules->count;
	     match++) {
		if (!applies(match, family))
			continue;
		*any = true;
		layout.dscp |= match->dscp >= 0;
		layout.ports |= !port_range_is_any(match->source_port) ||
				!port_range_is_any(match->destination_port);
		layout.source_words = MAX(layout.source_words, (match->source.length + 31U) / 32);
		layout.destination_words =
			MAX(layout.destination_words, (match->destination.length + 31U) / 32);
	}
	return layout;
}

/* Leaves `*acl` NULL if no rule concerns the family. */
static int build(struct rte_acl_ctx **acl, const struct msg_rules *rules, uint8_t family)
{
	static unsigned int serial;
	struct builder builder = {.config = {.num_categories = 1, .max_size = 32 << 20}};
	char name[RTE_ACL_NAMESIZE];
	bool any = false;
	struct layout layout = layout_for(rules, family, &any);
	int code = 0;

	if (!any)
		return 0;
	snprintf(name, sizeof(name), "rules%u", serial++);
	*acl = rte_acl_create(&(struct rte_acl_param){name, packet_pool->socket_id,
						      sizeof(builder.rule), rules->count});
	if (*acl == NULL)
		return -ENOMEM;
	for (uint32_t i = 0; i < rules->count && code == 0; i++) {
		if (!applies(&rules->matches[i], family))
			continue;
		describe(&builder, &layout, &rules->matches[i]);
		builder.rule.data =
			(struct rte_acl_rule_data){.category_mask = 1,
						   .priority = (int32_t)(rules->count - i),
						   .userdata = i + 1};
		code = rte_acl_add_rules(*acl, (const struct rte_acl_rule *)&builder.rule, 1);
	}
	return code != 0 ? code : rte_acl_build(*acl, &builder.config);
}

void rules_install(const struct msg_rules *rules)
{
	size_t size = rules->count * sizeof(rules->matches[0]);
	struct rte_acl_ctx *other[2] = {NULL, NULL};
	int code;

	if (rules->count == installed.count && memcmp(rules->matches, installed.matches, size) == 0)
		return;
	code = build(&other[0], rules, 6);
	if (code == 0)
		code = build(&other[1], rules, 4);
	if (code == 0) {
		for (int i = 0; i < 2; i++)
			other[i] = __atomic_exchange_n(&acls[i], other[i], __ATOMIC_RELEASE);
		installed.count = rules->count;
		memcpy(installed.matches, rules->matches, size);
		workers_synchronize();
	} else {
		log_line("cannot build the policy rules (%s), so the old ones stay: use fewer",
			 strerror(-code));
	}
	rte_acl_free(other[0]);
	rte_acl_free(other[1]);
}

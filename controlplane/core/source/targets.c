#include "controlplane/core/source/targets.h"

#include "controlplane/core/source/decide.h"

struct gateway_list set_gateways(const struct source *source, const struct path_set *set)
{
	const struct gateway_list *listed =
		&source->env->settings.policy->rules[set->key.rule].gateways;
	uint16_t nodes[GATEWAYS_MAX];

	if (listed->count == 0 || set->key.target < TARGET_FIRST_GROUP)
		return (struct gateway_list){0};
	for (unsigned int i = prefixes_target_nodes(source->prefixes, set->key.target, nodes);
	     i > 0; i--)
		if (gateway_list_allows(listed, nodes[i - 1]))
			return *listed;
	/* After a restart, the other gateways may be heard first. */
	for (unsigned int i = 0;
	     i < set->count && set->adopted && prefixes_are_adopting(source->prefixes); i++)
		if (gateway_list_allows(listed, route_end(&set->paths[i]->known.route)))
			return *listed;
	return (struct gateway_list){0};
}

unsigned int set_target_nodes(const struct source *source, const struct path_set *set,
			      uint16_t nodes[GATEWAYS_MAX])
{
	const struct gateway_list allowed = set_gateways(source, set);
	const unsigned int count = prefixes_target_nodes(source->prefixes, set->key.target, nodes);
	unsigned int kept = 0;

	for (unsigned int i = 0; i < count; i++)
		if (allowed.count > 0
			    ? gateway_list_allows(&allowed, nodes[i])
			    : !prefixes_is_outranked(source->prefixes, set->key.target, nodes[i]))
			nodes[kept++] = nodes[i];
	return kept;
}

bool set_leads_to(const struct source *source, const struct path_set *set,
		  const struct route *route)
{
	uint16_t nodes[GATEWAYS_MAX];

	for (unsigned int i = set_target_nodes(source, set, nodes); i > 0; i--)
		if (nodes[i - 1] == route_end(route))
			return true;
	return false;
}

/* A rule without a destination applies its paths only to traffic for the nodes at their ends. */
void set_add_configured_paths(struct source *source, struct path_set *set)
{
	const struct rule_config *rule = &source->env->settings.policy->rules[set->key.rule];

	for (unsigned int i = 0; i < rule->path_count; i++) {
		const struct static_path *given = &rule->paths[i];
		struct core_path *path = path_find(set, &given->route);

		if (rule->match.destination.family == 0 &&
		    !set_leads_to(source, set, &given->route))
			continue;
		if (path == NULL && set->count == PATHSET_MAX_PATHS)
			continue;
		if (path == NULL)
			path = path_add(source, set, &given->route);
		path->configured = true;
		path->known.configured_weight = given->weight;
	}
}

bool set_follow_group(struct source *source, struct path_set *set)
{
	uint16_t nodes[GATEWAYS_MAX];
	unsigned int count = set_target_nodes(source, set, nodes), before = set->count;
	const struct gateway_list allowed = set_gateways(source, set);
	uint64_t members = 0;

	for (unsigned int i = 0; i < count; i++)
		members += mix64(nodes[i]);
	for (unsigned int i = set->count; i > 0; i--) {
		struct core_path *path = set->paths[i - 1];
		bool unheard = set->adopted && prefixes_are_adopting(source->prefixes) &&
			       !path->end_announced &&
			       gateway_list_allows(&allowed, route_end(&path->known.route)) &&
			       prefixes_would_accept(source->prefixes, set->key.target,
						     route_end(&path->known.route));

		path->end_announced = set_leads_to(source, set, &path->known.route);
		if (!path->configured && !path->end_announced && !unheard)
			path_remove(source, set, path);
	}
	if (members == set->members && set->count == before)
		return false;
	set->members = members;
	set->history.new_link = true;
	set_add_configured_paths(source, set);
	if (set->count < before || allowed.count > 0)
		set_decide(source, set, false);
	return true;
}

/* A node whose control plane is away answers no search, but its paths still carry traffic. */
static bool has_path_in_use(const struct source *source, uint16_t node)
{
	const struct path_set *set;

	LIST_FOREACH_SET(set, &source->lists, LIST_TO_NODE + node)
		if (set_is_wanted(source, set) && best_health_to(set, node, NULL) < PATH_FAILED)
			return true;
	return false;
}

void set_give_up_targets(struct source *source, const struct path_set *set)
{
	uint16_t nodes[GATEWAYS_MAX];

	for (unsigned int i = set_target_nodes(source, set, nodes); i > 0; i--)
		if (!has_path_in_use(source, nodes[i - 1]))
			unreachable_add(source->unreachable, nodes[i - 1]);
}

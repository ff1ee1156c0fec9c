#include "controlplane/daemon/redistribute.h"

#include "controlplane/core/announce/offer.h"

#include <linux/rtnetlink.h>

/* Among routes of one metric, the last of these decides. */
enum use {
	USE_NONE, /* it does not work, or leads nowhere */
	USE_ANNOUNCE,
	USE_BLOCK, /* it leads into the mesh, so what we attracted would come straight back */
};

struct followed_route {
	struct followed_key {
		struct prefix prefix;
		uint16_t zero;
		uint32_t table;
		uint32_t metric_be; /* so that a prefix's routes are in the kernel's order */
	} key;
	enum use use;
	uint8_t protocol;
	bool several; /* routes or IPv6 next hops share the key, and come and go one by one */
	bool confirmed, dumped; /* since the last dump began */
};

static const struct redistribute_config *config;
static struct table routes = {.limit = REDISTRIBUTED_MAX,
			      .key_size = sizeof(struct followed_key),
			      .record_size = sizeof(struct followed_route)};
static bool has_news, is_incomplete;
static uint64_t refusals;

static bool stays_on_its_link(const struct prefix *prefix)
{
	static const struct prefix local[] = {
		{4, {127}, 8},         {4, {169, 254}, 16}, {4, {224}, 3},
		{6, {0xfe, 0x80}, 10}, {6, {0xff}, 8},      {6, {[15] = 1}, 128},
	};

	for (size_t i = 0; i < ARRAY_SIZE(local); i++)
		if (prefix_covers(&local[i], prefix))
			return true;
	return false;
}

static bool is_followed(const struct followed_route *route)
{
	for (const struct redistribute_rule *rule = config->rules;
	     rule < config->rules + config->count; rule++)
		if (rule->table == route->key.table &&
		    (rule->protocols[route->protocol] || route->use == USE_BLOCK) &&
		    (rule->prefix.family == 0 || prefix_covers(&rule->prefix, &route->key.prefix)))
			return !stays_on_its_link(&route->key.prefix);
	return false;
}

static void forget(struct followed_route *route)
{
	table_remove(&routes, route);
	has_news = true;
}

void redistribute_start(const struct redistribute_config *next)
{
	struct followed_route *route;

	config = next;
	TABLE_FOREACH_REVERSE(route, &routes)
		if (!is_followed(route))
			forget(route);
}

static void keep(const struct followed_route *route)
{
	struct followed_route *kept = table_get(&routes, &route->key);

	if (kept != NULL) {
		has_news |= kept->use != route->use;
		*kept = *route;
		return;
	}
	if (refusals++ == 0)
		log_warning(route,
			    "`redistribute` matches more than %d routes, and the rest are ignored: "
			    "narrow it with \"prefix\"",
			    REDISTRIBUTED_MAX);
	is_incomplete = true;
}

/* Those that were left out are looked for before the rest are too few to fill an announcement. */
static bool knows_enough(void)
{
	return !is_incomplete || routes.count > 2 * ANNOUNCE_MAX;
}

bool redistribute_take(const struct kernel_route *route, enum route_news news)
{
	const bool delivers = route->type == RTN_UNICAST && route->works && route->is_plain;
	struct followed_route told = {
		.key = {route->prefix, 0, route->table, htobe32(route->metric)},
		.use = route->into_mesh ? USE_BLOCK
		       : delivers       ? USE_ANNOUNCE
					: USE_NONE,
		.protocol = route->protocol,
		.several = route->is_multipath && route->prefix.family == 6,
		.confirmed = true,
		.dumped = news == ROUTE_DUMPED,
	};
	struct followed_route *known = table_find(&routes, &told.key);

	if (!is_followed(&told))
		return known == NULL || news != ROUTE_REPLACED;
	if (known != NULL && news == ROUTE_DUMPED && known->dumped) {
		told.use = MAX(told.use, known->use);
		told.several = true;
	} else if (known != NULL && news != ROUTE_DUMPED &&
		   (known->several || news == ROUTE_ADDED)) {
		known->several = true;
		return false;
	}
	if (news != ROUTE_REMOVED)
		keep(&told);
	else if (known != NULL)
		forget(known);
	return news != ROUTE_REMOVED || knows_enough();
}

void redistribute_begin_dump(void)
{
	struct followed_route *route;

	is_incomplete = false;
	TABLE_FOREACH(route, &routes)
		route->confirmed = route->dumped = false;
}

bool redistribute_end_dump(bool may_lack_ipv6)
{
	struct followed_route *route;
	bool is_sure = !may_lack_ipv6 || config->count == 0;

	TABLE_FOREACH_REVERSE(route, &routes)
		if (!route->confirmed && (is_sure || route->key.prefix.family == 4))
			forget(route);
	return is_sure && knows_enough();
}

bool redistribute_has_news(void)
{
	const bool had = has_news;

	has_news = false;
	return had;
}

unsigned int redistribute_count(void)
{
	return routes.count;
}

unsigned int redistribute_offer(struct offer *offers)
{
	const struct followed_route *route, *decided = NULL;
	unsigned int count = 0;

	TABLE_FOREACH(route, &routes) {
		if (route->use == USE_NONE ||
		    (decided != NULL && memcmp(&decided->key, &route->key,
					       offsetof(struct followed_key, metric_be)) == 0))
			continue;
		decided = route;
		if (route->use == USE_ANNOUNCE)
			offers[count++] = (struct offer){route->key.prefix, .health = HEALTH_GOOD,
							 .redistributed = true};
	}
	return count;
}

uint64_t redistribute_refusals(void)
{
	return refusals;
}

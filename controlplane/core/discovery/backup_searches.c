#include "controlplane/core/discovery/backup_searches.h"

#include "controlplane/core/discovery/extensions.h"
#include "controlplane/core/discovery/query.h"
#include "controlplane/core/neighbor/backup.h"

struct backup_searches {
	struct core_env *env;

	/* Path sets that have searched without having a path. One that is forgotten asks once more.
	 */
	struct asker {
		struct cache_entry entry;
		uint16_t first_serial;
	} askers[256];

	/* The searches for one target across one link, since the link last led to anything. */
	struct backup_search {
		struct cache_entry entry;
		int64_t began_us, crossed_us;
	} searches[1024];
};

struct backup_searches *backup_searches_create(struct core_env *env)
{
	struct backup_searches *self = xcalloc(1, sizeof(*self));

	self->env = env;
	return self;
}

/* A policy that iterates does not mark its retries. A second search by the same set counts as one.
 */
static bool has_asked_before(struct backup_searches *self, const struct route_query *query)
{
	const uint64_t name = (uint64_t)query->origin << 32 | query->set;
	struct asker *asker =
		env_cache_get(self->env, CACHE_OF(self->askers), name, SEARCH_REMEMBERED_US);

	if (asker->entry.is_new)
		asker->first_serial = query->serial;
	return query->serial != asker->first_serial;
}

bool backup_search_is_due(struct backup_searches *self, const struct neighbor *link,
			  const struct message *message)
{
	const struct route_query *query = &message->request.query;

	if (!neighbor_is_backup(link))
		return true;
	if ((query->flags & QUERY_OPTIONAL) || !(query->flags & QUERY_THOROUGH))
		return false;
	if (!query_is_retry(query) && !has_asked_before(self, query))
		return false;
	switch (extension_get_backup_limit(message)) {
	case BACKUP_LIMIT_ANY:
		return true;
	case BACKUP_LIMIT_IN_USE:
		return !backup_is_idle(self->env, link);
	default:
		return false;
	}
}

/* Every source retries for a node that is simply dead, so those cross ever less often. */
static bool is_worth_asking(struct backup_searches *self, const struct neighbor *link,
			    uint16_t target, enum allowance kind)
{
	const int64_t now_us = self->env->now_us;
	const uint64_t name = (uint64_t)link->hop.node << 32 | (uint64_t)target << 16 |
			      link->hop.tx_port << 8 | link->hop.rx_port;
	struct backup_search *search =
		env_cache_get(self->env, CACHE_OF(self->searches), name, SEARCH_REMEMBERED_US);

	if (search->entry.is_new || search->began_us < MAX(link->answered_us, link->data_us))
		*search = (struct backup_search){search->entry, now_us, LONG_AGO};
	if (now_us - search->crossed_us < CLAMP((now_us - search->began_us) / 2,
						BACKUP_SEARCH_GAP_MIN_US, BACKUP_SEARCH_GAP_MAX_US))
		return false;
	/* A takeover succeeds at once. Older searches leave most of the allowance for the next. */
	if (now_us - search->began_us > SEARCH_RETRY_SOON_US &&
	    backup_spent(self->env, link, kind) > 0.25)
		return false;
	search->crossed_us = now_us;
	return true;
}

bool backup_search_pay(struct backup_searches *self, struct neighbor *link,
		       const struct message *message, bool for_neighbor)
{
	const struct request *request = &message->request;
	/* Searches for others must not use up what a takeover by the neighbour itself needs. */
	const enum allowance kind =
		for_neighbor ? ALLOWANCE_SEARCHES_FOR_NEIGHBOR : ALLOWANCE_SEARCHES_BEYOND;

	if (!backup_is_idle(self->env, link))
		return true;
	return request->target_count > 0 &&
	       is_worth_asking(self, link, request->targets[0], kind) &&
	       backup_afford(self->env, link, kind, message);
}

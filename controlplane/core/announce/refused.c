#include "controlplane/core/announce/refused.h"

#include <stdlib.h>

struct refused {
	struct core_env *env;
	struct table table;
	unsigned int told;
};

struct refused *refused_create(struct core_env *env)
{
	return NEW(struct refused, env, TABLE_OF(struct refused_prefix, key, PREFIXES_MAX));
}

void refused_destroy(struct refused *self)
{
	table_clear(&self->table);
	free(self);
}

const struct table *refused_table(const struct refused *self)
{
	return &self->table;
}

static void tell(struct refused *self, const struct refused_key *key)
{
	/* Between two sweeps, only the first few are worth a line in the log. */
	enum log_level level = self->told++ < 8 ? LEVEL_INFO : LEVEL_DEBUG;
	char text[PREFIX_TEXT_SIZE];

	self->env->counters.refused[REFUSED_prefix_not_accepted]++;
	env_notify(self->env, (struct core_event){PART_route, level, "route", key->node},
		   "%s from node %u is refused by `accept`", prefix_format(&key->prefix, text),
		   key->node);
}

bool refused_check(struct refused *self, const struct prefix *prefix, uint16_t node,
		   bool redistributed)
{
	const struct refused_key key = {*prefix, node};
	const uint32_t listed = self->table.count;
	struct refused_prefix *entry;

	if (accept_list_allows(self->env->settings.accept, prefix, node))
		return false;
	entry = table_get(&self->table, &key);
	if (entry == NULL) {
		self->env->counters.refused[REFUSED_prefix_table_full]++;
		return true;
	}
	entry->redistributed = redistributed;
	entry->marked = true;
	if (self->table.count > listed)
		tell(self, &key);
	return true;
}

void refused_sweep(struct refused *self)
{
	struct refused_prefix *entry;

	TABLE_FOREACH_REVERSE(entry, &self->table) {
		if (entry->marked)
			entry->marked = false;
		else
			table_remove(&self->table, entry);
	}
	self->told = 0;
}

#include "controlplane/core/watch/watches.h"

#include "controlplane/core/source/backups.h"

#include <stdlib.h>

struct watch {
	uint16_t node;
	bool asked;
	enum reach verdict;
};

struct watches {
	struct core_env *env;
	struct sets *sets;
	struct timer *run, *changed;

	struct table table;
	int64_t renew_due_us;
	int64_t suspected_us;
};

struct watches *watches_create(struct core_env *env, struct sets *sets, struct timer *run,
			       struct timer *changed)
{
	return NEW(struct watches, env, sets, run, changed,
		   TABLE_OF(struct watch, node, NEIGHBORS_MAX), .suspected_us = LONG_AGO);
}

void watches_destroy(struct watches *self)
{
	table_clear(&self->table);
	free(self);
}

enum reach watches_ask(struct watches *self, uint16_t node)
{
	const unsigned int before = self->table.count;
	struct watch *watch = table_get(&self->table, &node);

	if (watch == NULL) {
		self->env->counters.refused[REFUSED_set_table_full]++;
		return REACH_LOST;
	}
	if (self->table.count > before)
		timer_arm(self->run, self->renew_due_us = self->env->now_us);
	watch->asked = true;
	return watch->verdict;
}

void watches_sweep(struct watches *self)
{
	struct watch *watch;

	TABLE_FOREACH_REVERSE(watch, &self->table) {
		if (watch->asked)
			watch->asked = false;
		else
			table_remove(&self->table, watch);
	}
}

void watches_overhear_request(struct watches *self, const struct request *request)
{
	const struct watch *watch;

	if ((request->query.flags & (QUERY_OPTIONAL | QUERY_THOROUGH)) != QUERY_THOROUGH)
		return;
	for (unsigned int i = 0; i < request->target_count; i++) {
		watch = table_find(&self->table, &request->targets[i]);
		if (watch == NULL || watch->verdict == REACH_LOST)
			continue;
		self->suspected_us = self->env->now_us;
		set_probe_soon(self->sets, (struct pathset_key){watch->node});
	}
}

static enum reach judge(const struct watches *self, const struct watch *watch)
{
	const struct path_set *set =
		table_find(sets_table(self->sets), &(struct pathset_key){watch->node});
	const bool suspected = self->env->now_us - self->suspected_us < WATCH_SUSPICION_US;
	enum path_health best = PATH_UNTRIED;
	bool missed = false;

	if (set == NULL)
		return watch->verdict;
	for (unsigned int i = 0; i < set->count; i++) {
		const struct core_path *path = set->paths[i];

		if (path->reachable != PATH_GOOD && path->reachable != PATH_HELD)
			continue;
		if (path->unfit ||
		    (path->unanswered > 0 && (suspected || watch->verdict == REACH_LOST)))
			missed = true;
		else
			best = MIN(best, path->reachable);
	}
	if (best != PATH_UNTRIED)
		return best == PATH_GOOD ? REACH_GOOD : REACH_HELD;
	return missed || set_is_on_backup(set) || set_has_searched_enough(set) ? REACH_LOST
									       : watch->verdict;
}

int64_t watches_run(struct watches *self)
{
	const bool renews = self->env->now_us >= self->renew_due_us;
	struct watch *watch;

	if (renews)
		self->renew_due_us = self->env->now_us + WATCH_RENEW_US;
	TABLE_FOREACH(watch, &self->table) {
		const enum reach verdict = judge(self, watch);

		if (verdict != watch->verdict)
			timer_arm(self->changed, self->env->now_us);
		watch->verdict = verdict;
		if (renews)
			set_watch(self->sets, (struct pathset_key){watch->node});
	}
	return self->table.count > 0 ? self->renew_due_us : NEVER;
}

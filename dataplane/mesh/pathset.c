#include "dataplane/mesh/pathset.h"

#include "common/base/table.h"
#include "common/path/ledger.h"
#include "dataplane/base/control.h"
#include "dataplane/base/rcu.h"
#include "dataplane/link/adjacency.h"

struct pathset **pathsets[TARGET_COUNT];
uint32_t pathset_generation;

static struct table ledgers = {.limit = PATHSETS_MAX,
			       .key_size = sizeof(struct pathset_key),
			       .record_size = sizeof(struct ledger)};

static struct pathset *set_of(const struct ledger *ledger)
{
	struct pathset **by_rule = pathsets[ledger->key.target];

	return by_rule != NULL ? by_rule[ledger->key.rule] : NULL;
}

static void remove_set(struct ledger *ledger)
{
	struct pathset **by_rule = pathsets[ledger->key.target];
	struct pathset *set = set_of(ledger);
	bool last = true;

	PUBLISH(by_rule[ledger->key.rule], NULL);
	for (unsigned int rule = 0; rule <= RULES_MAX; rule++)
		last &= by_rule[rule] == NULL;
	if (last) {
		PUBLISH(pathsets[ledger->key.target], NULL);
		rcu_retire(by_rule);
	}
	for (unsigned int w = 0; w < worker_count; w++)
		rcu_retire(ledger->usage[w]);
	rcu_retire(set);
	ledger_free(ledger);
	table_remove(&ledgers, ledger);
}

static void prepare_path(struct path *path, const struct route *route)
{
	const struct adjacency *first = adjacency_search(hop_to_wire(route->hops[0]));
	size_t size = WIRE_HEADER_SIZE(route->count);

	path->header_size = size;
	wire_build((void *)path->header, 0, be16toh(workers[0].self_be), route);
	memcpy(&path->fixed, path->header, sizeof(path->fixed));
	memcpy(&path->last_hops, path->header + size - sizeof(path->last_hops),
	       sizeof(path->last_hops));
	if (first == NULL)
		return;
	path->ethernet = first->ethernet;
	path->link = first->index;
	path->length_max = MAX(first->frame_max - (int)(sizeof(struct ethernet) + size), 0);
	path->port = first->port;
	path->works = first->state != LINK_DOWN;
}

static struct pathset *build_set(const struct ledger *ledger, const struct path_table *table,
				 uint16_t mtu)
{
	/* The workers' words follow the paths, each worker's in cache lines of its own. */
	const size_t shared = sizeof(struct pathset) + table->slot_count * sizeof(struct path);
	const size_t each = RTE_CACHE_LINE_ROUNDUP(table->slot_count * sizeof(uint64_t));
	struct pathset *set = xcalloc_lines(shared + worker_count * each);
	bool plain = table->split == SPLIT_FLOWLET;

	for (unsigned int w = 0; w < worker_count; w++)
		set->workers[w] = (struct pathset_worker){ledger->usage[w],
							  RTE_PTR_ADD(set, shared + w * each)};
	for (unsigned int i = 0; i < table->slot_count; i++) {
		struct path *path = &set->paths[i];

		if (ledger->slots[i].route.count == 0)
			continue;
		prepare_path(path, &ledger->slots[i].route);
		plain &= path->works && path->length_max >= mtu &&
			 path->header_size <= RTE_PKTMBUF_HEADROOM;
	}
	set->mtu = mtu;
	set->plain_mtu = plain ? mtu : 0;
	set->table = *table;
	return set;
}

bool pathset_exists_for(uint32_t target)
{
	return pathsets[target] != NULL;
}

void pathset_install(const struct msg_pathset *update)
{
	struct pathset_key key = update->key;
	struct ledger *ledger =
		update->count > 0 ? table_get(&ledgers, &key) : table_find(&ledgers, &key);
	struct path_table table;
	struct pathset *old;

	if (ledger == NULL) {
		if (update->count > 0)
			main_drop(DROP_path_table_full);
		return;
	}
	log_debug(path, "set for target %u, rule %u has %u paths", key.target, key.rule,
		  update->count);
	if (update->count == 0) {
		remove_set(ledger);
		return;
	}
	old = set_of(ledger);
	table = old != NULL ? old->table : (struct path_table){0};
	while (ledger->usage_count < worker_count)
		ledger->usage[ledger->usage_count++] = xcalloc(1, sizeof(struct path_usage));
	ledger_update(ledger, &table, update);
	if (pathsets[key.target] == NULL)
		PUBLISH(pathsets[key.target],
			(struct pathset **)xcalloc(RULES_MAX + 1, sizeof(void *)));
	PUBLISH(pathsets[key.target][key.rule], build_set(ledger, &table, update->mtu));
	rcu_retire(old);
	if (old != NULL)
		return;
	PUBLISH(pathset_generation, pathset_generation + 1);
	for (unsigned int w = 0; w < worker_count; w++)
		worker_wake(&workers[w]);
}

void pathsets_follow_links(void)
{
	const struct ledger *ledger;

	if (!adjacencies_changed())
		return;
	TABLE_FOREACH(ledger, &ledgers) {
		struct pathset *old = set_of(ledger);
		struct pathset *set = build_set(ledger, &old->table, old->mtu);

		if (memcmp(set->paths, old->paths, set->table.slot_count * sizeof(set->paths[0])) ==
		    0) {
			free(set);
			continue;
		}
		PUBLISH(pathsets[ledger->key.target][ledger->key.rule], set);
		rcu_retire(old);
	}
}

void pathsets_dump(void)
{
	const struct ledger *ledger;
	struct msg msg;

	TABLE_FOREACH(ledger, &ledgers) {
		const struct pathset *set = set_of(ledger);

		msg.pathset.key = ledger->key;
		msg.pathset.split = set->table.split;
		msg.pathset.level = ledger->level;
		msg.pathset.mtu = set->mtu;
		msg.pathset.gap_us = set->table.gap_us;
		msg.pathset.count = 0;
		for (unsigned int i = 0; i < set->table.slot_count; i++)
			if (ledger->slots[i].route.count > 0)
				msg.pathset.paths[msg.pathset.count++] = (struct msg_path){
					ledger->weights[i], ledger->slots[i].route};
		control_send_state(msg_seal(&msg, MSG_PATHSET));
	}
}

void pathsets_measure(int64_t now_us, bool all)
{
	struct ledger *ledger;
	struct msg msg;

	TABLE_FOREACH(ledger, &ledgers) {
		struct path_table *table = &set_of(ledger)->table;

		if (!ledger_measure(ledger, table, now_us) && !all)
			continue;
		ledger_report(ledger, table, &msg.usage);
		control_send(msg_seal(&msg, MSG_USAGE));
	}
}

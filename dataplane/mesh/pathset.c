#include "dataplane/mesh/pathset.h"

#include "common/base/table.h"
#include "common/path/path_manager.h"
#include "dataplane/base/control.h"
#include "dataplane/base/rcu.h"
#include "dataplane/link/link.h"

struct pathset **pathsets[TARGET_COUNT];
uint32_t pathset_generation;

static uint32_t last_serial;
static struct table managers = {.limit = PATHSETS_MAX,
				.key_size = sizeof(struct pathset_key),
				.record_size = sizeof(struct path_manager)};

static struct pathset *set_of(const struct path_manager *manager)
{
	struct pathset **by_rule = pathsets[manager->key.target];

	return by_rule != NULL ? by_rule[manager->key.rule] : NULL;
}

static void remove_set(struct path_manager *manager)
{
	struct pathset **by_rule = pathsets[manager->key.target];
	struct pathset *set = set_of(manager);
	bool last = true;

	STORE_RELEASE(by_rule[manager->key.rule], NULL);
	for (unsigned int rule = 0; rule <= RULES_MAX; rule++)
		last &= by_rule[rule] == NULL;
	if (last) {
		STORE_RELEASE(pathsets[manager->key.target], NULL);
		rcu_retire(by_rule);
	}
	for (unsigned int w = 0; w < worker_count; w++)
		rcu_retire(manager->usage[w]);
	rcu_retire(set);
	path_manager_free(manager);
	table_remove(&managers, manager);
}

unsigned int pathset_strands(const struct pathset *set, uint16_t node, uint8_t slots[BOND_STRANDS])
{
	uint8_t by_rank[BOND_STRANDS], found = 0;
	unsigned int count = 0;

	for (unsigned int slot = 0; slot < set->table.slot_count; slot++) {
		if (set->table.ends[slot] != node || set->paths[slot].strand == 0)
			continue;
		by_rank[set->paths[slot].strand - 1] = slot;
		found |= 1U << (set->paths[slot].strand - 1);
	}
	STRANDS_FOREACH(rank, found)
		slots[count++] = by_rank[rank];
	return count;
}

void path_prepare(struct path *path, const struct route *route)
{
	const struct link *first = link_search(hop_to_wire(route->hops[0]));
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
	path->works = link_works(first);
}

static struct pathset *build_set(const struct path_manager *manager, const struct path_table *table,
				 uint16_t mtu, bool unreachable)
{
	/* The workers' words follow the paths, each worker's in cache lines of its own. */
	const size_t shared = sizeof(struct pathset) + table->slot_count * sizeof(struct path);
	const size_t each = RTE_CACHE_LINE_ROUNDUP(table->slot_count * sizeof(uint64_t));
	struct pathset *set = xcalloc_lines(shared + worker_count * each);
	bool plain = table->split == SPLIT_FLOWLET && !unreachable;
	uint16_t bonded_max = UINT16_MAX;

	for (unsigned int w = 0; w < worker_count; w++)
		set->workers[w] = (struct pathset_worker){manager->usage[w],
							  RTE_PTR_ADD(set, shared + w * each)};
	for (unsigned int i = 0; i < table->slot_count; i++) {
		struct path *path = &set->paths[i];

		if (manager->slots[i].route.count == 0)
			continue;
		path_prepare(path, &manager->slots[i].route);
		path->length_max = CLAMP(manager->slots[i].link_mtu - (int)path->header_size, 0,
					 path->length_max);
		path->packet_max = manager->slots[i].packet_max;
		path->may_split = manager->slots[i].may_split;
		path->names_hosts = manager->slots[i].names_hosts;
		path->strand = manager->slots[i].strand;
		path->rate_bps = manager->slots[i].flow_rate_bps;
		path->weight = manager->weights[i];
		path->delay_us = manager->slots[i].delay_us;
		path->route_hash = manager->slots[i].hash;
		if (path->rate_bps > 0)
			bonded_max = MIN(bonded_max, path->packet_max);
		plain &= path->works && MIN(path->length_max, path->packet_max) >= mtu &&
			 path->header_size <= RTE_PKTMBUF_HEADROOM;
	}
	set->key = manager->key;
	set->serial = ++last_serial;
	set->bond = manager->bond;
	set->copies = manager->copies;
	set->unreachable = unreachable;
	set->mtu = mtu;
	set->plain_mtu = plain ? mtu : 0;
	set->bonded_max = MAX(bonded_max, mtu);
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
	struct path_manager *manager =
		update->count > 0 ? table_get(&managers, &key) : table_find(&managers, &key);
	struct path_table table;
	struct pathset *old;

	if (manager == NULL) {
		if (update->count > 0)
			main_drop(DROP_path_table_full);
		return;
	}
	log_debug(path, "set for target %u, rule %u has %u paths", key.target, key.rule,
		  update->count);
	if (update->count == 0) {
		remove_set(manager);
		return;
	}
	old = set_of(manager);
	table = old != NULL ? old->table : (struct path_table){0};
	while (manager->usage_count < worker_count)
		manager->usage[manager->usage_count++] = xcalloc(1, sizeof(struct path_usage));
	path_manager_update(manager, &table, update);
	if (pathsets[key.target] == NULL)
		STORE_RELEASE(pathsets[key.target],
			      (struct pathset **)xcalloc(RULES_MAX + 1, sizeof(void *)));
	STORE_RELEASE(pathsets[key.target][key.rule],
		      build_set(manager, &table, update->mtu, update->unreachable));
	rcu_retire(old);
	if (old != NULL)
		return;
	STORE_RELEASE(pathset_generation, pathset_generation + 1);
	for (unsigned int w = 0; w < worker_count; w++)
		worker_wake(&workers[w]);
}

static uint64_t first_hops(const struct path_manager *manager, unsigned int slot_count)
{
	uint64_t bits = 0;

	for (unsigned int i = 0; i < slot_count; i++)
		if (manager->slots[i].route.count > 0)
			bits |= link_change_bit(manager->slots[i].route.hops[0].node);
	return bits;
}

void pathsets_follow_links(void)
{
	const uint64_t changed = links_changed();
	const struct path_manager *manager;

	if (changed == 0)
		return;
	TABLE_FOREACH(manager, &managers) {
		struct pathset *old = set_of(manager), *set;

		if ((first_hops(manager, old->table.slot_count) & changed) == 0)
			continue;
		set = build_set(manager, &old->table, old->mtu, old->unreachable);
		if (memcmp(set->paths, old->paths, set->table.slot_count * sizeof(set->paths[0])) ==
		    0) {
			free(set);
			continue;
		}
		STORE_RELEASE(pathsets[manager->key.target][manager->key.rule], set);
		rcu_retire(old);
	}
}

void pathsets_forget_unreachable(void)
{
	const struct path_manager *manager;

	TABLE_FOREACH(manager, &managers) {
		struct pathset *old = set_of(manager);

		if (!old->unreachable)
			continue;
		STORE_RELEASE(pathsets[manager->key.target][manager->key.rule],
			      build_set(manager, &old->table, old->mtu, false));
		rcu_retire(old);
	}
}

void pathsets_dump(void)
{
	const struct path_manager *manager;
	struct msg msg;

	TABLE_FOREACH(manager, &managers) {
		const struct pathset *set = set_of(manager);

		msg.pathset.key = manager->key;
		msg.pathset.split = set->table.split;
		msg.pathset.bond = manager->bond;
		msg.pathset.copies = manager->copies;
		msg.pathset.level = manager->level;
		msg.pathset.unreachable = set->unreachable;
		msg.pathset.mtu = set->mtu;
		msg.pathset.gap_us = set->table.gap_us;
		msg.pathset.shelter_bps = manager->shelter_bps;
		msg.pathset.gateways = set->table.gateways;
		msg.pathset.count = 0;
		for (unsigned int i = 0; i < set->table.slot_count; i++)
			if (manager->slots[i].route.count > 0)
				msg.pathset.paths[msg.pathset.count++] =
					(struct msg_path){manager->weights[i],
							  manager->slots[i].route,
							  manager->slots[i].flow_rate_bps,
							  manager->slots[i].strand,
							  manager->slots[i].delay_us,
							  manager->slots[i].link_mtu,
							  manager->slots[i].packet_max,
							  manager->slots[i].may_split,
							  manager->slots[i].names_hosts,
							  manager->slots[i].unsteady};
		control_send_state(msg_finish(&msg, MSG_PATHSET));
	}
}

void pathsets_measure(int64_t now_us, bool all)
{
	struct path_manager *manager;
	struct msg msg;

	TABLE_FOREACH(manager, &managers) {
		struct path_table *table = &set_of(manager)->table;

		if (!path_manager_measure(manager, table, now_us) && !all)
			continue;
		path_manager_report(manager, table, &msg.usage);
		control_send(msg_finish(&msg, MSG_USAGE));
	}
}

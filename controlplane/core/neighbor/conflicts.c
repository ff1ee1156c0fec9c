/*
 * Two nodes with one id, and ports that hear themselves.
 *
 * An announcement with our id and another instance is our predecessor's, or a twin's. We name it
 * as our rival. Only a running twin can name us back; anything else is withdrawn. Of two twins
 * the younger keeps out of the mesh, so that adding a node by mistake harms no other.
 */
#include "controlplane/core/parts.h"

#define RIVAL_PATIENCE_US (3 * SEC)
#define CONFLICT_LISTED_US (60 * SEC)

void conflict_note(struct core *core, enum conflict_kind kind, uint16_t node, uint8_t port)
{
	struct conflict_key key = {node, kind, port};
	bool known = table_find(&core->conflicts, &key) != NULL;
	struct conflict *conflict = table_get(&core->conflicts, &key);
	struct core_event event = {"conflict", node, port};

	if (conflict == NULL) {
		core->refused[REFUSED_conflict_table_full]++;
		return;
	}
	conflict->seen_us = core->now_us;
	if (known)
		return;
	if (kind == CONFLICT_HEARS_ITSELF)
		core_tell(core, event,
			  "hears this node itself: look for a loop, or two ports on one segment");
	else
		core_tell(core, event,
			  "duplicate id: two running nodes are both node %u; give one another "
			  "node.id",
			  node);
}

void conflicts_expire(struct core *core)
{
	struct conflict *conflict;

	TABLE_FOREACH_REVERSE(conflict, &core->conflicts)
		if (core->now_us - conflict->seen_us > CONFLICT_LISTED_US)
			table_remove(&core->conflicts, conflict);
}

/* Both twins compare the same two pairs of numbers, so they cannot disagree. */
static bool is_junior_to(const struct core *core, const struct announcement *twin)
{
	return core->seniority_ms != twin->seniority_ms ? core->seniority_ms < twin->seniority_ms
							: core->instance < twin->key.instance;
}

static void name_rival(struct core *core, uint64_t instance)
{
	core->rival = instance;
	core->rival_seen_us = core->now_us;
	core->seniority_ms = MIN((core->now_us - core->started_us) / MSEC, UINT32_MAX);
	due_by(&core->announcements_due_us, core->now_us + RIVAL_PATIENCE_US);
}

void rival_heard(struct core *core, const struct announcement *other)
{
	bool names_us = other->rival == core->instance;
	bool was_twin = core->has_twin, was_yielding = core->yielding;
	uint64_t was_rival = core->rival;

	due_by(&core->announcements_due_us, core->now_us);
	if (other->key.part != 0 || (other->flags & ANNOUNCEMENT_WITHDRAWN))
		return;
	if (core->rival == 0 || (names_us && core->rival != other->key.instance && !core->has_twin))
		name_rival(core, other->key.instance);
	if (names_us && core->rival == other->key.instance) {
		core->has_twin = true;
		core->yielding = is_junior_to(core, other);
		conflict_note(core, CONFLICT_DUPLICATE_ID, core->id, 0);
	}
	if (core->yielding && !was_yielding)
		core_tell(core, (struct core_event){"yielding", core->id},
			  "keeping out of the mesh while an older node has this node's id");
	if (core->rival != was_rival || core->has_twin != was_twin ||
	    core->yielding != was_yielding)
		announce_own(core);
}

/* Another instance of our id that is still announced: the rival if it is one, else any, else 0. */
static uint64_t live_rival(const struct core *core)
{
	const struct held_announcement *held;
	uint64_t found = 0;

	TABLE_FOREACH(held, &core->announcements)
		if (held->key.origin == core->id && held->key.instance != core->instance &&
		    !(held->flags & ANNOUNCEMENT_WITHDRAWN) &&
		    (found == 0 || held->key.instance == core->rival))
			found = held->key.instance;
	return found;
}

int64_t rival_run(struct core *core)
{
	bool had_twin = core->has_twin;
	uint64_t next;

	if (core->rival != 0 && !had_twin &&
	    core->now_us - core->rival_seen_us >= RIVAL_PATIENCE_US)
		announce_withdraw(core, core->rival);
	next = live_rival(core);
	if (next != core->rival) {
		core->has_twin = core->yielding = false;
		name_rival(core, next);
		if (next != 0 || had_twin)
			announce_own(core);
	}
	return core->rival != 0 && !core->has_twin ? core->rival_seen_us + RIVAL_PATIENCE_US
						   : NEVER;
}

/* A part calls only those below it. What must travel upwards is a hook, which is passed on here. */
#include "controlplane/core/assembly.h"

#include <stdlib.h>

static void on_neighbor_added(void *context, const struct neighbor *neighbor)
{
	struct core *core = context;

	if (neighbor->port->neighbor_count == 1 && port_shares_channel(neighbor->port))
		announcements_resend_own(core->announcements, neighbor->port);
	node_stats_invalidate(core->stats);
	answers_link_found(core->answers, neighbor);
}

static void on_neighbor_removing(void *context, const struct neighbor *neighbor)
{
	struct core *core = context;

	users_forget_link(core->users, neighbor);
	answers_link_lost(core->answers, neighbor);
	standby_sync_forget_link(core->standby_sync, neighbor);
}

static void on_announcements_changed(void *core)
{
	prefixes_changed(((struct core *)core)->prefixes);
}

static void on_notice(void *core, const struct notice *notice)
{
	sets_notice(((struct core *)core)->sets, notice);
}

static void on_reply(void *context, const struct probe *reply)
{
	struct core *core = context;

	sessions_note_capabilities(core->sessions, route_end(&reply->query.route),
				   reply->capabilities);
	set_reply(core->sets, reply);
	survey_overhear_reply(core->survey, reply);
}

static bool find_session_route(void *core, uint16_t node, unsigned int turn,
			       struct session_route *found)
{
	return sets_find_route(((struct core *)core)->sets, node, turn, found);
}

static void on_session_changed(void *core, uint16_t node)
{
	sets_session_changed(((struct core *)core)->sets, node);
}

static void on_shut_out(void *core)
{
	sets_avoid_revoked(((struct core *)core)->sets);
}

static void on_recertified(void *core, uint16_t node)
{
	sessions_review(((struct core *)core)->sessions, node);
}

struct core *assembly_create(const struct core_settings *settings, int64_t now_us)
{
	struct core *core = xcalloc(1, sizeof(*core));
	struct core_env *env = &core->env;
	struct timer *timers = core->timers;

	env_init(env, settings, now_us, core);

	core->ports = ports_create();
	core->conflicts = conflicts_create(env);
	core->neighbors = neighbors_create(
		env, core->ports, (struct neighbor_hooks){on_neighbor_added, on_neighbor_removing});
	core->stats = node_stats_create(env, core->ports, core->neighbors);
	core->hellos = hellos_create(env, &timers[TIMER_NEIGHBORS], core->ports, core->neighbors,
				     core->stats, core->conflicts);
	core->handshake = handshake_create(env, &timers[TIMER_NEIGHBORS], core->ports,
					   core->neighbors, core->hellos, core->conflicts);

	core->announcements = announcements_create(env, &timers[TIMER_ANNOUNCEMENTS], core->ports,
						   core->neighbors, core->hellos, core->conflicts,
						   on_announcements_changed);
	core->standby_sync = standby_sync_create(env, core->neighbors, core->announcements);
	core->duplicate = duplicate_id_create(env, &timers[TIMER_ANNOUNCEMENTS],
					      core->announcements, core->conflicts);
	core->origin = origin_create(env, &timers[TIMER_ANNOUNCEMENTS], core->ports,
				     core->announcements, core->duplicate);
	core->infos = node_infos_create(env, &timers[TIMER_ANNOUNCEMENTS], core->announcements,
					core->duplicate);
	core->unreachable = unreachable_create(env, &timers[TIMER_PREFIXES]);
	core->prefixes = prefixes_create(env, &timers[TIMER_PREFIXES], core->announcements,
					 core->origin, core->unreachable);
	core->admission = admission_create(env, &timers[TIMER_ADMISSION], core->ports,
					   core->neighbors, core->announcements,
					   (struct admission_hooks){on_shut_out, on_recertified});

	core->users = users_create(env, &timers[TIMER_USERS], core->neighbors);
	core->pricing = pricing_create(env, core->stats, core->users);
	core->notices = notices_create(env, core->neighbors, core->users, core->pricing, on_notice);
	core->probes = probes_create(env, core->neighbors, core->duplicate, core->users,
				     core->pricing, core->notices, on_reply);
	core->requests =
		requests_create(env, core->neighbors, core->prefixes, core->users, core->pricing);
	core->floods = floods_create(env, &timers[TIMER_FLOODS], core->ports, core->stats,
				     core->duplicate, core->users, core->probes, core->requests);

	core->sessions =
		sessions_create(env, &timers[TIMER_SESSIONS], core->neighbors,
				(struct session_hooks){find_session_route, on_session_changed});

	core->sets = sets_create((struct source){env, core->ports, core->neighbors, core->prefixes,
						 core->unreachable, core->users, core->probes,
						 core->requests, core->sessions},
				 &timers[TIMER_SETS]);
	core->gateway_watches =
		watches_create(env, core->sets, &timers[TIMER_SETS], &timers[TIMER_PREFIXES]);
	core->neighbor_watches =
		watches_create(env, core->sets, &timers[TIMER_SETS], &timers[TIMER_NEIGHBORS]);
	core->silence = silence_create(env, core->ports, core->neighbors, core->handshake,
				       core->neighbor_watches);

	core->answers = answers_create(env, core->neighbors);
	core->survey = survey_create(
		(struct survey_context){env, core->neighbors, core->answers, core->sets},
		(struct local_tables){prefixes_table(core->prefixes), node_infos_table(core->infos),
				      conflicts_table(core->conflicts)},
		&timers[TIMER_SURVEY]);
	return core;
}

/* A part without a function to destroy it owns no other memory. */
void assembly_destroy(struct core *core)
{
	silence_destroy(core->silence);
	watches_destroy(core->neighbor_watches);
	watches_destroy(core->gateway_watches);
	survey_destroy(core->survey);
	answers_destroy(core->answers);
	sets_destroy(core->sets);
	sessions_destroy(core->sessions);
	floods_destroy(core->floods);
	requests_destroy(core->requests);
	probes_destroy(core->probes);
	free(core->notices);
	free(core->pricing);
	users_destroy(core->users);
	admission_destroy(core->admission);
	prefixes_destroy(core->prefixes);
	unreachable_destroy(core->unreachable);
	node_infos_destroy(core->infos);
	origin_destroy(core->origin);
	free(core->duplicate);
	standby_sync_destroy(core->standby_sync);
	announcements_destroy(core->announcements);
	handshake_destroy(core->handshake);
	free(core->hellos);
	free(core->stats);
	neighbors_destroy(core->neighbors);
	conflicts_destroy(core->conflicts);
	ports_destroy(core->ports);
	explicit_bzero(&core->env, sizeof(core->env));
	free(core);
}

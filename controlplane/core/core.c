/* Hands messages to the parts, runs their timers, and passes on what they return. */
#include "controlplane/core/core.h"

#include "controlplane/core/assembly.h"
#include "controlplane/core/neighbor/backup.h"

#include <math.h>

struct core *core_create(const struct core_settings *settings, int64_t now_us)
{
	return assembly_create(settings, now_us);
}

void core_destroy(struct core *core)
{
	if (core != NULL)
		assembly_destroy(core);
}

void core_take_over(struct core *core, struct core *earlier)
{
	core->env.announced_instance = earlier->env.announced_instance;
	core->env.started_us = earlier->env.started_us;
	announcements_take_over(core->announcements, earlier->announcements);
	duplicate_id_take_over(core->duplicate, earlier->duplicate);
	origin_take_over(core->origin, earlier->origin);
	node_infos_take_over(core->infos, earlier->infos);
	prefixes_take_over(core->prefixes, earlier->prefixes);
}

void core_move_settings(struct core *core, const struct policy_config *policy,
			const struct accept_list *accept)
{
	answers_dismiss_lost(core->answers);
	core->env.settings.policy = policy;
	core->env.settings.accept = accept;
}

/* On a crowded channel links come and go too often to search again for each. */
static void take_new_way(struct core *core, const struct neighbor *by)
{
	if (port_is_crowded(by->port))
		return;
	sets_own_new_link(core->sets);
	sets_retry_unreachable(core->sets, 0);
	notices_new_link(core->notices);
}

static void take_hello(struct core *core, struct neighbor *from, const struct hello *hello)
{
	/* Searches have passed a leaf by. */
	const bool was_leaf = from->hello.flags & ~hello->flags & HELLO_LEAF;
	enum digest_match match = hello_input(core->hellos, from, hello);

	if (was_leaf)
		take_new_way(core, from);
	if (neighbor_is_backup(from))
		timer_arm(&core->timers[TIMER_ANNOUNCEMENTS], core->env.now_us + SEC);
	/* Static paths over a static neighbour are not probed, so no reply says this. */
	if (from->is_static)
		sessions_note_capabilities(core->sessions, from->hop.node, hello->capabilities);
	if (match == DIGEST_SAME)
		prefixes_neighbor_in_sync(core->prefixes);
	if (match == DIGEST_NEEDS_SUMMARY)
		summary_send(core->announcements, from);
}

static void take_announcement(struct core *core, const struct neighbor *from,
			      const struct message *message)
{
	enum announcement_subject subject = announcement_input(core->announcements, from, message);

	sets_retry_unreachable(core->sets, message->announcement.key.origin);
	if (!(message->announcement.flags & (ANNOUNCEMENT_WITHDRAWN | ANNOUNCEMENT_CONFLICT)))
		sessions_note_instance(core->sessions, message->announcement.key.origin,
				       message->announcement.key.instance);
	if (subject == ABOUT_THIS_INSTANCE &&
	    message->announcement.key.part >= NODE_INFO_FIRST_PART)
		node_infos_supersede(core->infos, &message->announcement);
	else if (subject == ABOUT_THIS_INSTANCE)
		origin_supersede(core->origin, &message->announcement);
	if (subject == ABOUT_OTHER_INSTANCE &&
	    duplicate_id_heard(core->duplicate, &message->announcement))
		origin_announce(core->origin);
}

static void dispatch(struct core *core, struct neighbor *from, struct message *message)
{
	if (!admission_passes(core->admission, from, message))
		return;
	switch (message->type) {
	case MESSAGE_HELLO:
		take_hello(core, from, &message->hello);
		break;
	case MESSAGE_ANNOUNCEMENT:
		take_announcement(core, from, message);
		break;
	case MESSAGE_SUMMARY:
		summary_input(core->announcements, from, message->summary);
		break;
	case MESSAGE_REQUEST:
		sets_overhear_request(core->sets, &message->request);
		watches_overhear_request(core->gateway_watches, &message->request);
		watches_overhear_request(core->neighbor_watches, &message->request);
		request_input(core->floods, from, message);
		break;
	case MESSAGE_PROBE:
	case MESSAGE_REPLY:
		if (probe_input(core->probes, from, message))
			sets_probed_by(core->sets, &message->probe.query);
		break;
	case MESSAGE_NOTICE:
		notice_input(core->notices, from, message);
		break;
	case MESSAGE_CHALLENGE:
	case MESSAGE_RESPONSE:
	case MESSAGE_CREDENTIAL:
	case MESSAGE_CREDENTIAL_SUMMARY:
		break;
	}
}

static void take_frame(struct core *core, const struct msg_frame *frame)
{
	struct incoming incoming;
	struct message message;
	struct neighbor *from;

	if (!core->env.synced)
		return;
	if (session_message_is_in(frame)) {
		sessions_input(core->sessions, frame);
		return;
	}
	if (routed_type(frame) == PAYLOAD_SURVEY) {
		survey_input(core->survey, frame);
		return;
	}
	if (!frame_verify(&core->env, core->ports, frame, &incoming) ||
	    silence_covers(core->silence, &incoming.sender))
		return;
	admission_read_introduction(core->admission, &incoming);
	from = handshake_admit(core->handshake, &incoming);
	while (from != NULL && frame_next(&core->env, &incoming, &message))
		dispatch(core, from, &message);
}

static void take_port(struct core *core, const struct msg_port *report)
{
	struct core_port *came_up = ports_update(core->ports, report);

	if (came_up != NULL)
		hellos_start(core->hellos, came_up);
}

static void take_link(struct core *core, const struct msg_link *link)
{
	struct link_change change = neighbors_update_link(core->neighbors, link);
	bool came_up =
		(change.first_report || change.state_changed) && link->record.state == LINK_UP;

	if (change.neighbor == NULL || !core->env.synced)
		return;
	notices_link_changed(core->notices, change.neighbor,
			     change.state_changed || change.trouble_changed);
	if (change.state_changed || change.trouble_changed)
		sets_own_link_changed(core->sets, link->hop.node);
	if (came_up)
		take_new_way(core, change.neighbor);
	hellos_link_changed(core->hellos, &change);
}

static enum reach watch_gateway(void *watches, uint16_t node)
{
	return watches_ask(watches, node);
}

/* Returns when to call again. */
static int64_t review_offers(struct core *core)
{
	const struct other_gateways others = {
		&core->env,        core->announcements,
		core->unreachable, prefixes_mesh_is_heard(core->prefixes),
		watch_gateway,     core->gateway_watches};
	uint16_t other_gateway = origin_review(core->origin, &others);

	watches_sweep(core->gateway_watches);
	if (other_gateway == 0)
		return NEVER;
	/* So as to notice the death of the gateway that we have given way to. */
	set_monitor(core->sets, (struct pathset_key){other_gateway});
	return core->env.now_us + WATCH_RENEW_US;
}

/* A node that loses power or its links withdraws nothing. Returns when to call again. */
static int64_t monitor_announcers(struct core *core)
{
	const uint16_t *node;

	if (!core->env.settings.is_border)
		return NEVER;
	if (core->env.now_us >= core->announcers_due_us) {
		core->announcers_due_us = core->env.now_us + WATCH_RENEW_US;
		TABLE_FOREACH(node, prefixes_announcers(core->prefixes))
			set_monitor(core->sets, (struct pathset_key){*node});
	}
	return core->announcers_due_us;
}

static void take_synced(struct core *core)
{
	const struct policy_config *policy = core->env.settings.policy;
	struct msg msg;

	msg.rules.count = policy->rule_count;
	for (unsigned int i = 0; i < policy->rule_count; i++)
		msg.rules.matches[i] = policy->rules[i + 1].match;
	env_emit(&core->env, msg_finish(&msg, MSG_RULES));
	core->env.synced = true;
	review_offers(core);
	prefixes_changed(core->prefixes);
}

void core_input(struct core *core, int64_t now_us, const struct msg *msg)
{
	core->env.now_us = now_us;
	switch (msg->type) {
	case MSG_FRAME:
		take_frame(core, &msg->frame);
		break;
	case MSG_PORT:
		take_port(core, &msg->port);
		break;
	case MSG_NEIGHBOR:
		neighbor_adopt(core->neighbors, &msg->neighbor);
		break;
	case MSG_LINK_KEY:
		link_auth_adopt(core->neighbors, &msg->link_key);
		break;
	case MSG_PREFIX:
		prefix_adopt(core->prefixes, &msg->prefix);
		if (msg->prefix.target == core->env.id)
			origin_adopt(core->origin, &msg->prefix.prefix);
		break;
	case MSG_PATHSET:
		set_adopt(core->sets, &msg->pathset);
		break;
	case MSG_PEER:
	case MSG_SESSION:
	case MSG_CLEAR_HEARD:
		sessions_report(core->sessions, msg);
		break;
	case MSG_SYNCED:
		sessions_report(core->sessions, msg);
		take_synced(core);
		break;
	case MSG_LINK:
		take_link(core, &msg->link);
		break;
	case MSG_MISS:
		set_want(core->sets, msg->miss);
		break;
	case MSG_BROKEN:
		notices_link_broken(core->notices, &msg->broken);
		break;
	case MSG_USAGE:
		set_usage(core->sets, &msg->usage);
		break;
	case MSG_STOPPING:
		core->env.stopping = true;
		announcements_withdraw(core->announcements, core->env.announced_instance);
		timer_arm(&core->timers[TIMER_ANNOUNCEMENTS], now_us);
		env_emit(&core->env, msg);
		break;
	default:
		break;
	}
}

static int64_t run_neighbors(struct core *core)
{
	int64_t due_us;

	silence_run(core->silence);
	due_us = handshake_run(core->handshake);
	if (core->env.now_us - core->swept_us >= SWEEP_US) {
		core->swept_us = core->env.now_us;
		neighbors_sweep(core->neighbors);
		conflicts_expire(core->conflicts);
	}
	due_by(&due_us, hellos_run(core->hellos));
	return due_us;
}

static int64_t run_announcements(struct core *core)
{
	int64_t due_us;

	origin_run(core->origin);
	due_us = announcements_run(core->announcements);
	if (duplicate_id_run(core->duplicate))
		origin_announce(core->origin);
	due_by(&due_us, node_infos_run(core->infos));
	due_by(&due_us, standby_sync_run(core->standby_sync));
	due_by(&due_us, duplicate_id_due_us(core->duplicate));
	due_by(&due_us, origin_due_us(core->origin));
	return due_us;
}

static int64_t run_timer(struct core *core, int timer)
{
	int64_t due_us;

	switch (timer) {
	case TIMER_ADMISSION:
		return admission_run(core->admission);
	case TIMER_NEIGHBORS:
		return run_neighbors(core);
	case TIMER_ANNOUNCEMENTS:
		return run_announcements(core);
	case TIMER_PREFIXES:
		node_infos_gather(core->infos);
		due_us = review_offers(core);
		due_by(&due_us, prefixes_run(core->prefixes));
		sets_follow_prefixes(core->sets);
		return due_us;
	case TIMER_USERS:
		return users_run(core->users);
	case TIMER_FLOODS:
		return floods_run(core->floods);
	case TIMER_SURVEY:
		return survey_run(core->survey);
	case TIMER_SETS:
		due_us = monitor_announcers(core);
		due_by(&due_us, sets_run(core->sets));
		due_by(&due_us, watches_run(core->gateway_watches));
		due_by(&due_us, watches_run(core->neighbor_watches));
		return due_us;
	case TIMER_SESSIONS:
		return sessions_run(core->sessions);
	default:
		return NEVER;
	}
}

int64_t core_run(struct core *core, int64_t now_us)
{
	int64_t deadline_us = NEVER;

	core->env.now_us = now_us;
	if (!core->env.synced)
		return NEVER;
	for (int i = 0; i < TIMER_COUNT; i++) {
		if (core->timers[i].due_us > now_us)
			continue;
		core->timers[i].due_us = NEVER;
		timer_arm(&core->timers[i], run_timer(core, i));
	}
	for (int i = 0; i < TIMER_COUNT; i++)
		due_by(&deadline_us, core->timers[i].due_us);
	due_by(&deadline_us, neighbors_send_gathered(core->neighbors));
	return deadline_us;
}

void core_offer(struct core *core, int64_t now_us, const struct offer *offers, unsigned int count)
{
	core->env.now_us = now_us;
	origin_set_offers(core->origin, offers, count);
	if (!core->env.synced)
		return;
	review_offers(core);
	prefixes_changed(core->prefixes);
}

void core_announce(struct core *core, int64_t now_us, const struct prefix *prefixes,
		   unsigned int count)
{
	struct offer *offers = xcalloc(count, sizeof(*offers));

	for (unsigned int i = 0; i < count; i++)
		offers[i] = (struct offer){.prefix = prefixes[i], .health = HEALTH_GOOD};
	core_offer(core, now_us, offers, count);
	free(offers);
}

void core_forget(struct core *core, int64_t now_us, uint16_t node)
{
	core->env.now_us = now_us;
	sessions_forget(core->sessions, node);
}

bool core_learn(struct core *core, int64_t now_us, const struct signed_credential *credential)
{
	core->env.now_us = now_us;
	return admission_learn(core->admission, NULL, credential) == LEARNT_NEW;
}

struct faults core_faults(const struct core *core)
{
	return answers_faults(core->answers);
}

const struct mesh_graph *core_survey(struct core *core, int64_t now_us, int64_t asked_us)
{
	core->env.now_us = now_us;
	return survey_want(core->survey, asked_us);
}

const char *core_fetch_history(struct core *core, int64_t now_us,
			       const struct history_request *request, const char **why)
{
	core->env.now_us = now_us;
	return survey_fetch(core->survey, request, why);
}

void core_signal(struct core *core, int64_t now_us, struct hop hop, double dbm)
{
	const struct neighbor *neighbor;

	core->env.now_us = now_us;
	neighbor = neighbors_add_signal(core->neighbors, hop, dbm);
	if (neighbor != NULL)
		notices_link_changed(core->notices, neighbor, false);
}

double core_link_lifetime_s(struct core *core, int64_t now_us, struct hop hop)
{
	const struct policy_config *config = core->env.settings.policy;
	const struct route_query asker = {.origin = core->env.id,
					  .policy = config->rules[0].policy,
					  .parameters = config->parameters};
	const struct neighbor *link = neighbor_find(core->neighbors, hop);

	core->env.now_us = now_us;
	return link != NULL ? pricing_record(core->pricing, link, &asker).lifetime_s : NAN;
}

const struct core_env *core_env(const struct core *core)
{
	return &core->env;
}

const struct table *core_ports(const struct core *core)
{
	return ports_table(core->ports);
}

const struct table *core_neighbors(const struct core *core)
{
	return neighbors_table(core->neighbors);
}

const struct table *core_conflicts(const struct core *core)
{
	return conflicts_table(core->conflicts);
}

const struct table *core_announcements(const struct core *core)
{
	return announcements_table(core->announcements);
}

const struct table *core_node_infos(const struct core *core)
{
	return node_infos_table(core->infos);
}

const struct node_info *core_node_info(const struct core *core, uint16_t node)
{
	const struct held_info *held = table_find(core_node_infos(core), &node);

	return held != NULL ? &held->info : NULL;
}

const struct table *core_prefixes(const struct core *core)
{
	return prefixes_table(core->prefixes);
}

const struct table *core_prefixes_by_target(const struct core *core)
{
	return prefixes_by_target(core->prefixes);
}

const struct table *core_refused_prefixes(const struct core *core)
{
	return prefixes_refused(core->prefixes);
}

const struct table *core_offers(const struct core *core)
{
	return origin_slots(core->origin);
}

const struct table *core_peers(const struct core *core)
{
	return sessions_table(core->sessions);
}

const struct table *core_sets(const struct core *core)
{
	return sets_table(core->sets);
}

const struct neighbor *core_find_neighbor(const struct core *core, struct hop hop)
{
	return neighbor_find(core->neighbors, hop);
}

unsigned int core_prefixes_left_out(const struct core *core)
{
	return prefixes_counts(core->prefixes).left_out;
}

bool core_is_yielding(const struct core *core)
{
	return duplicate_id_status(core->duplicate)->yielding;
}

unsigned int core_relay_entries(const struct core *core)
{
	return floods_count(core->floods) + users_count(core->users);
}

void core_explain_path(const struct core *core, const struct path_set *set,
		       const struct core_path *path, char *text, size_t size)
{
	sets_explain(core->sets, set, path, text, size);
}

/* The sources that have paths on this node's links, and the notices that go straight to them. */
#include "controlplane/core/parts.h"

#include <math.h>

#define HOLD_MAX_S 600
#define SWEEP_US SEC

/* The least time between two notices to one source: of a failure, and of anything else. */
#define FAILURE_GAP_US (20 * MSEC)
#define NOTICE_GAP_US (250 * MSEC)
#define NEW_LINK_GAP_US (500 * MSEC)
#define NOTICE_BYTES (FRAME_OVERHEAD + 64)
#define NOTICE_SHARE 0.002

/* Notices a second and burst, for frames of sources that we do not know as users. */
#define BROKEN_LIMIT 200, 50

static void user_remove(struct core *core, struct neighbor *link, struct user *user)
{
	link->log_weight = MAX(link->log_weight - user->log_weight, 0);
	core->user_count--;
	table_remove(&link->users, user);
}

void users_clear(struct core *core, struct neighbor *link)
{
	core->user_count -= link->users.count;
	table_clear(&link->users);
}

struct user *user_note(struct core *core, struct neighbor *link, const struct inquiry *inquiry,
		       unsigned int position)
{
	struct user_key key = {inquiry->origin, inquiry->set};
	struct user *user = table_find(&link->users, &key);
	int64_t hold_us = SEC * CLAMP(inquiry->hold_s, 1, HOLD_MAX_S);

	if (user == NULL && core->user_count < USERS_MAX) {
		user = table_get(&link->users, &key);
		user->told = link->link.record;
		user->told_us = user->carrying_until_us = LONG_AGO;
		core->user_count++;
	}
	if (user == NULL) {
		core->refused[REFUSED_user_table_full]++;
		return NULL;
	}
	/* Of several paths over the link, one that carries traffic gives the surest way back. */
	if ((inquiry->flags & INQUIRY_CARRYING) || core->now_us >= user->carrying_until_us) {
		user->inquiry = *inquiry;
		user->inquiry.route.count = position + 1;
	}
	if (inquiry->flags & INQUIRY_CARRYING) {
		user->carrying_until_us = core->now_us + hold_us / 2;
		core->activity_hold_us = MSEC * inquiry->round_trip_ms;
	}
	user->expires_us = MAX(user->expires_us, core->now_us + hold_us);
	due_by(&core->users_due_us, core->now_us + SWEEP_US);
	return user;
}

void users_forget_run(struct core *core, const struct inquiry *inquiry)
{
	struct user_key key = {inquiry->origin, inquiry->set};
	struct neighbor *link;

	TABLE_FOREACH(link, &core->neighbors) {
		struct user *user = link->log_weight > 0 ? table_find(&link->users, &key) : NULL;

		if (user == NULL || user->weight_run == inquiry->run)
			continue;
		link->log_weight = MAX(link->log_weight - user->log_weight, 0);
		user->log_weight = 0;
	}
}

/* Sends the notice one hop nearer to its source, from the node that sends on hop `at`. */
static void notice_pass_back(struct core *core, struct message *message, unsigned int at)
{
	struct notice *notice = &message->notice;
	const struct neighbor *back;

	if (at == 0) {
		sets_notice(core, notice);
		return;
	}
	notice->position = at - 1;
	back = neighbor_find(core,
			     hop_reverse(notice->route.hops[at - 1],
					 route_sender(&notice->route, notice->origin, at - 1)));
	if (back != NULL)
		frame_send_one(core, back, message);
}

static void notice_send(struct core *core, const struct notice *notice)
{
	struct message message;

	message_begin(&message, MESSAGE_NOTICE);
	message.notice = *notice;
	notice_pass_back(core, &message, notice->route.count - 1);
}

void notice_input(struct core *core, const struct neighbor *from, struct message *message)
{
	const struct notice *notice = &message->notice;

	if (route_sender(&notice->route, notice->origin, notice->position) == core->id &&
	    came_over(from, &notice->route, notice->origin, notice->position, true))
		notice_pass_back(core, message, notice->position);
	else
		core->refused[REFUSED_control_misrouted]++;
}

static void tell(struct core *core, struct user *user, const struct hop_record *record,
		 enum notice_kind kind)
{
	user->told = *record;
	user->told_us = core->now_us;
	notice_send(core, &(struct notice){user->key.origin, user->key.set, kind, 0,
					   user->inquiry.route, *record});
}

/* A static path may name any link to the node, and then fares as the best of them does. */
static const struct neighbor *link_of(const struct core *core, const struct neighbor *link,
				      const struct user *user)
{
	struct hop hop = user->inquiry.route.hops[user->inquiry.route.count - 1];

	return hop.tx_port == PORT_ANY ? neighbor_find(core, hop) : link;
}

void users_link_changed(struct core *core, struct neighbor *link, bool state_changed)
{
	int64_t gap_us =
		MAX(NOTICE_GAP_US, port_airtime_us(port_find(core, link->key.port),
						   NOTICE_BYTES * link->users.count, NOTICE_SHARE));
	struct user *user;

	TABLE_FOREACH(user, &link->users) {
		const struct policy *policy = policy_of(&user->inquiry);
		bool mtu_fell = link->link.record.mtu < user->told.mtu;
		struct hop_record record;

		if (!state_changed && !mtu_fell &&
		    (policy->notifies == NULL || core->now_us - user->told_us < gap_us))
			continue;
		record = view_record(core, link_of(core, link, user), &user->inquiry);
		if (state_changed || mtu_fell ||
		    policy->notifies(&user->inquiry.parameters, &user->told, &record))
			tell(core, user, &record, NOTICE_RECORD);
		if (mtu_fell)
			user->told.mtu = link->link.record.mtu;
	}
	if (state_changed)
		sets_own_link_changed(core);
}

void users_tell_new_link(struct core *core, const struct core_port *port)
{
	struct neighbor *link;
	struct user *user;

	/* On a crowded channel links come and go all the time, and one more is no news. */
	if (port_is_crowded(port))
		return;
	sets_own_new_link(core);
	TABLE_FOREACH(link, &core->neighbors) {
		TABLE_FOREACH(user, &link->users) {
			struct hop_record record;

			if (core->now_us - user->told_us < NEW_LINK_GAP_US)
				continue;
			record = view_record(core, link_of(core, link, user), &user->inquiry);
			tell(core, user, &record, NOTICE_NEW_LINK);
		}
	}
}

void broken_input(struct core *core, const struct msg_broken *broken)
{
	const struct route *route = &broken->route;
	const struct neighbor *link = neighbor_find(core, route->hops[route->count - 1]);
	struct notice notice = {
		.origin = broken->source,
		.route = *route,
		.record = {.rate_bps = 1, .state = LINK_DOWN},
	};
	uint64_t name = route_hash(route) + broken->source;
	struct recent_notice *recent =
		&core->recent_notices[name % ARRAY_SIZE(core->recent_notices)];
	int64_t gap_us = FAILURE_GAP_US;

	if (link != NULL) {
		notice.record = link->link.record;
		gap_us = MAX(gap_us,
			     port_airtime_us(port_find(core, link->key.port), NOTICE_BYTES, 0.05));
	}
	if (notice.record.state == LINK_UP ||
	    route_sender(route, broken->source, route->count - 1) != core->id)
		return;
	/* A source that goes on sending has no other path, and hears ever less often. */
	if (recent->name != name || core->now_us - recent->sent_us > 2 * SEC)
		*recent = (struct recent_notice){name, LONG_AGO, 0};
	if (core->now_us - recent->sent_us < MIN(gap_us << recent->repeats, SEC) ||
	    !budget_take(&core->broken_budget, core->now_us, 1, BROKEN_LIMIT))
		return;
	recent->sent_us = core->now_us;
	recent->repeats = MIN(recent->repeats + 1, 8);
	notice_send(core, &notice);
}

int64_t users_run(struct core *core)
{
	struct neighbor *link;
	struct user *user;

	TABLE_FOREACH(link, &core->neighbors)
		TABLE_FOREACH_REVERSE(user, &link->users)
			if (user->expires_us <= core->now_us)
				user_remove(core, link, user);
	return core->user_count > 0 ? core->now_us + SWEEP_US : NEVER;
}

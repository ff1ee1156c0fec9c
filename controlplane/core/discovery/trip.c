/* Probes go out along a known route. Replies come back along it, and gather each hop's record. */
#include "controlplane/core/parts.h"

bool came_over(const struct neighbor *from, const struct route *route, uint16_t origin,
	       unsigned int position, bool backwards)
{
	return from->hop.node ==
	       (backwards ? route->hops[position].node : route_sender(route, origin, position));
}

static void reinforce(struct core *core, struct neighbor *link, struct user *user,
		      const struct trip *reply)
{
	const struct inquiry *inquiry = &reply->inquiry;
	const struct policy *policy = policy_of(inquiry);
	double volume = 1, gain;

	if (policy->reinforce == NULL || !(inquiry->flags & INQUIRY_FOUND))
		return;
	if (reply->volume_bps > 0 && core->typical_share > 0)
		volume = reply->volume_bps / link->link.record.rate_bps / core->typical_share;
	users_forget_run(core, inquiry);
	gain = policy->reinforce(&inquiry->parameters, volume);
	user->weight_run = inquiry->run;
	user->log_weight += gain;
	link->log_weight += gain;
}

/* Sends the reply back across hop `position`. */
static void reply_cross(struct core *core, struct message *message, unsigned int position)
{
	const struct inquiry *inquiry = &message->trip.inquiry;
	const struct neighbor *back = neighbor_find(
		core, hop_reverse(inquiry->route.hops[position],
				  route_sender(&inquiry->route, inquiry->origin, position)));

	message->trip.position = position;
	if (back != NULL)
		frame_send_one(core, back, message);
}

/* At the node that sends on hop `position`: adds that hop's record, and passes the reply on. */
static void reply_gather(struct core *core, struct message *message, unsigned int position)
{
	struct trip *reply = &message->trip;
	struct neighbor *link = neighbor_find(core, reply->inquiry.route.hops[position]);
	struct user *user;

	if (link == NULL)
		return;
	user = user_note(core, link, &reply->inquiry, position);
	if (user != NULL)
		reinforce(core, link, user, reply);
	reply->records[position] = view_record(core, link, &reply->inquiry);
	if (user != NULL)
		user->told = reply->records[position];
	if (position == 0)
		set_reply(core, reply);
	else
		reply_cross(core, message, position - 1);
}

void reply_begin(struct core *core, struct message *message)
{
	struct trip *reply = &message->trip;
	const struct route *route = &reply->inquiry.route;
	unsigned int last = route->count - 1;
	const struct neighbor *from =
		neighbor_find(core, hop_reverse(route->hops[last],
						route_sender(route, reply->inquiry.origin, last)));

	if (from == NULL)
		return;
	message->type = MESSAGE_REPLY;
	reply->capabilities = CAPABILITIES;
	reply->arrival_cost = (float)view_arrival_cost(core, from, &reply->inquiry);
	reply_cross(core, message, last);
}

/* A link that is down is tried too: the probe is how its source learns that it works again. */
void probe_pass_on(struct core *core, struct message *message)
{
	struct trip *probe = &message->trip;
	const struct route *route = &probe->inquiry.route;
	struct neighbor *next = neighbor_find(core, route->hops[probe->position]);

	if (next == NULL || next->link.record.state == LINK_DOWN) {
		struct msg_broken broken = {probe->inquiry.origin, *route};

		broken.route.count = probe->position + 1;
		if (probe->position > 0 && (probe->inquiry.flags & INQUIRY_CARRYING))
			broken_input(core, &broken);
	}
	if (next == NULL)
		return;
	user_note(core, next, &probe->inquiry, probe->position);
	if (next->is_static && !next->verified && probe->position + 1U == route->count) {
		/* A static neighbour is always up and never answers, so we answer for it. */
		message->type = MESSAGE_REPLY;
		probe->capabilities = 0;
		probe->volume_bps = probe->arrival_cost = 0;
		reply_gather(core, message, probe->position);
	} else {
		frame_send_one(core, next, message);
	}
}

void trip_input(struct core *core, const struct neighbor *from, struct message *message)
{
	struct trip *trip = &message->trip;
	const struct route *route = &trip->inquiry.route;
	bool is_reply = message->type == MESSAGE_REPLY;
	uint16_t receiver = is_reply ? route_sender(route, trip->inquiry.origin, trip->position)
				     : route->hops[trip->position].node;

	if (receiver != core->id ||
	    !came_over(from, route, trip->inquiry.origin, trip->position, is_reply)) {
		core->refused[REFUSED_control_misrouted]++;
	} else if (is_reply) {
		reply_gather(core, message, trip->position);
	} else if (core->yielding) {
		return;
	} else if (++trip->position < route->count) {
		probe_pass_on(core, message);
	} else {
		trip->volume_bps = 0;
		reply_begin(core, message);
	}
}

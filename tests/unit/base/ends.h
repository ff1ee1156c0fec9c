/* Nodes that run only their sessions, on one channel with delay and loss, in virtual time. */
#pragma once

#include "controlplane/core/identity/trust.h"
#include "controlplane/core/session/sessions.h"

#include <assert.h>
#include <sodium.h>
#include <stdlib.h>

struct end {
	struct core_env env;
	struct timer timer;
	struct ports *ports;
	struct neighbors *neighbors;
	struct sessions *sessions;
	struct msg_session keys[PEER_SESSIONS_MAX]; /* the last that were installed, newest first */
};

static struct {
	struct end *ends; /* by id, from 1 */
	unsigned int count;
	int64_t now_us, delay_us;
	double loss;
	uint64_t random;
	unsigned int sent, delivered;
	struct flight {
		int64_t due_us;
		struct msg_frame frame;
	} flights[4096];
} air;

static void air_random(void *buffer, size_t size)
{
	for (size_t i = 0; i < size; i++)
		((uint8_t *)buffer)[i] = random_next(&air.random);
}

static void end_emit(void *context, const struct msg *msg)
{
	struct end *end = context;

	assert(msg_valid(msg));
	if (msg->type == MSG_SESSION && msg->session.protection != PROTECTION_NONE) {
		memmove(end->keys + 1, end->keys, sizeof(end->keys) - sizeof(end->keys[0]));
		end->keys[0] = msg->session;
	}
	if (msg->type != MSG_FRAME || random_unit(&air.random) < air.loss)
		return;
	assert(air.sent - air.delivered < ARRAY_SIZE(air.flights));
	air.flights[air.sent++ % ARRAY_SIZE(air.flights)] =
		(struct flight){air.now_us + air.delay_us, msg->frame};
}

static bool end_find_route(void *context, uint16_t node, unsigned int turn,
			   struct session_route *found)
{
	(void)context, (void)turn;
	*found = (struct session_route){.route = {1, {{node, 1, 1}}}};
	return true;
}

static void end_changed(void *context, uint16_t node)
{
	(void)context, (void)node;
}

static void end_neighbor_changed(void *context, const struct neighbor *neighbor)
{
	(void)context, (void)neighbor;
}

/* Node 1 is the neighbour of all the others. */
static void air_create(unsigned int count)
{
	air.ends = xcalloc(count + 1, sizeof(*air.ends));
	air.count = count;
	air.now_us = air.delay_us = air.sent = air.delivered = 0;
	air.loss = 0;
	for (unsigned int id = 1; id <= count; id++) {
		struct end *end = &air.ends[id];
		struct core_settings settings = {.id = id,
						 .keys.count = 1,
						 .encryption = ENCRYPTION_REQUIRE,
						 .random = air_random,
						 .emit = end_emit,
						 .context = end};

		air_random(settings.seed, sizeof(settings.seed));
		env_init(&end->env, &settings, 0, end);
		end->env.synced = true;
		end->ports = ports_create();
		ports_update(end->ports, &(struct msg_port){1, .is_mesh = true, .up = true});
		end->neighbors = neighbors_create(
			&end->env, end->ports,
			(struct neighbor_hooks){end_neighbor_changed, end_neighbor_changed});
		for (unsigned int other = 1; other <= (id == 1 ? count : 1); other++)
			if (other != id)
				neighbor_add(end->neighbors, (struct hop){other, 1, 1},
					     (struct mac){{2, 0, 0, 0, other >> 8, other}});
		end->sessions =
			sessions_create(&end->env, &end->timer, end->neighbors,
					(struct session_hooks){end_find_route, end_changed});
	}
}

static void air_destroy(void)
{
	for (struct end *end = air.ends + 1; end <= air.ends + air.count; end++) {
		sessions_destroy(end->sessions);
		neighbors_destroy(end->neighbors);
		ports_destroy(end->ports);
		trust_destroy(end->env.settings.trust);
	}
	free(air.ends);
}

static void air_deliver(const struct msg_frame *frame)
{
	const struct wire_header *header = (const void *)(frame->data + sizeof(struct ethernet));
	const uint16_t id = be16toh(header->hops[0].node_be);

	if (id >= 1 && id <= air.count)
		sessions_input(air.ends[id].sessions, frame);
}

static void air_run(int64_t for_us)
{
	for (const int64_t until_us = air.now_us + for_us; air.now_us < until_us;) {
		const struct flight *next;

		air.now_us += 10 * MSEC;
		for (struct end *end = air.ends + 1; end <= air.ends + air.count; end++)
			end->env.now_us = air.now_us;
		while (next = &air.flights[air.delivered % ARRAY_SIZE(air.flights)],
		       air.delivered < air.sent && next->due_us <= air.now_us) {
			air_deliver(&next->frame);
			air.delivered++;
		}
		for (struct end *end = air.ends + 1; end <= air.ends + air.count; end++)
			if (end->timer.due_us <= air.now_us)
				end->timer.due_us = sessions_run(end->sessions);
	}
}

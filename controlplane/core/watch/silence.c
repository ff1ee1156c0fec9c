#include "controlplane/core/watch/silence.h"

#include "controlplane/core/neighbor/backup.h"

#include <stdlib.h>

struct ignored {
	struct sender_key key;
	uint64_t instance;
};

struct silence {
	struct core_env *env;
	struct ports *ports;
	struct neighbors *neighbors;
	struct handshake *handshake;
	struct watches *watches;

	struct table ignored;
};

struct silence *silence_create(struct core_env *env, struct ports *ports,
			       struct neighbors *neighbors, struct handshake *handshake,
			       struct watches *watches)
{
	return NEW(struct silence, env, ports, neighbors, handshake, watches,
		   TABLE_OF(struct ignored, key, NEIGHBORS_MAX));
}

void silence_destroy(struct silence *self)
{
	table_clear(&self->ignored);
	free(self);
}

static void end_silence(struct silence *self, struct core_port *port)
{
	struct ignored *ignored;

	port_set_silent(port, false);
	TABLE_FOREACH_REVERSE(ignored, &self->ignored) {
		if (ignored->key.neighbor.port != port->number)
			continue;
		handshake_invite(self->handshake, &(struct sender){port, ignored->key});
		table_remove(&self->ignored, ignored);
	}
}

bool silence_covers(struct silence *self, const struct sender *sender)
{
	const struct ignored *ignored;

	if (!sender->port->silent)
		return false;
	ignored = table_find(&self->ignored, &sender->key);
	if (ignored != NULL && ignored->instance == sender->instance)
		return true;
	end_silence(self, sender->port);
	return false;
}

static bool is_dispensable(struct silence *self, const struct neighbor *link)
{
	return backup_is_ignored(link) && !link->is_static &&
	       watches_ask(self->watches, link->hop.node) == REACH_GOOD &&
	       backup_is_idle(self->env, link) && self->ignored.count < self->ignored.limit;
}

static void begin_silence_if_due(struct silence *self, struct core_port *port)
{
	struct neighbor *link;
	unsigned int links = 0, dispensable = 0;

	TABLE_FOREACH(link, neighbors_table(self->neighbors)) {
		links += link->port == port;
		dispensable += link->port == port && is_dispensable(self, link);
	}
	if (links == 0 || dispensable < links)
		return;
	env_notify(self->env, (struct core_event){PART_neighbor, LEVEL_INFO, .port = port->number},
		   "silent until it is needed, since its neighbour knows nothing of backup links");
	TABLE_FOREACH_REVERSE(link, neighbors_table(self->neighbors)) {
		struct ignored *ignored;

		if (link->port != port)
			continue;
		ignored = table_get(&self->ignored, &(struct sender_key){link->key, link->mac});
		if (ignored != NULL)
			ignored->instance = link->instance;
		neighbor_remove(self->neighbors, link);
	}
	port_set_silent(port, true);
}

static bool is_needed(struct silence *self, const struct core_port *port)
{
	const struct ignored *ignored;
	bool needed = false;

	TABLE_FOREACH(ignored, &self->ignored)
		if (ignored->key.neighbor.port == port->number)
			needed |= watches_ask(self->watches, ignored->key.neighbor.node) ==
				  REACH_LOST;
	return needed;
}

void silence_run(struct silence *self)
{
	struct core_port *port;

	TABLE_FOREACH(port, ports_table(self->ports)) {
		if (port->silent && is_needed(self, port))
			end_silence(self, port);
		else if (port->backup && !port->silent)
			begin_silence_if_due(self, port);
	}
	watches_sweep(self->watches);
}

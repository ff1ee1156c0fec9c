#include "controlplane/core/neighbor/addresses.h"

static bool is_recent(const struct core_env *env, int64_t time_us)
{
	return time_us != 0 && env->now_us - time_us < RUNNING_NODE_US;
}

static struct neighbor *holder_of(const struct neighbors *neighbors, const struct sender *sender,
				  const struct neighbor *own)
{
	struct neighbor *other;

	TABLE_FOREACH(other, neighbors_table(neighbors))
		if (other != own && other->port == sender->port && !other->is_static &&
		    mac_equal(&other->mac, &sender->key.mac))
			return other;
	return NULL;
}

/* A box that has restarted with another id, or with its ports in another order, is no conflict. */
static bool keeps_address(const struct core_env *env, const struct neighbor *holder,
			  const struct sender *sender)
{
	if (is_recent(env, holder->contested_us))
		return true;
	if (holder->link.record.state == LINK_DOWN)
		return false;
	if (holder->hop.node != sender->key.neighbor.node)
		return true;
	return holder->verified ? holder->instance == sender->instance
				: is_recent(env, holder->heard_us);
}

bool address_is_free(struct core_env *env, struct neighbors *neighbors, const struct sender *sender,
		     const struct neighbor *own)
{
	struct neighbor *holder = holder_of(neighbors, sender, own);

	/* Both are in the table only if an earlier release put them there. */
	if (holder == NULL || (own != NULL && own->link.record.state != LINK_DOWN) ||
	    !keeps_address(env, holder, sender))
		return true;
	holder->claimant = sender->key.neighbor.node;
	return false;
}

void address_take_over(struct neighbors *neighbors, const struct sender *sender)
{
	struct neighbor *holder = holder_of(neighbors, sender, NULL);

	if (holder != NULL)
		neighbor_remove(neighbors, holder);
}

void address_confirm(struct core_env *env, struct conflicts *conflicts, struct neighbor *holder)
{
	if (holder->claimant == 0)
		return;
	conflict_note_mac(conflicts, holder->port->number, holder->mac, holder->hop.node,
			  holder->claimant);
	holder->claimant = 0;
	holder->contested_us = env->now_us;
}

void address_compare_with_own(struct core_env *env, struct neighbors *neighbors,
			      struct conflicts *conflicts, const struct sender *sender)
{
	const struct neighbor_key *key = &sender->key.neighbor;
	struct core_port *port = sender->port;
	struct neighbor *neighbor;

	if (!mac_equal(&sender->key.mac, &port->mac))
		return;
	/* A looped cable, or a replay from an earlier run. The handshake tells which. */
	if (key->node == env->id &&
	    (key->remote_port == port->number || sender->instance != env->instance))
		return;
	conflict_note_mac(conflicts, port->number, port->mac, env->id, key->node);
	port->address_shared_us = env->now_us;
	/* Echoes on a link that cannot work would keep drawing the other's frames to us. */
	TABLE_FOREACH_REVERSE(neighbor, neighbors_table(neighbors))
		if (neighbor->port == port && neighbor->hop.node != key->node &&
		    neighbor->link.record.state == LINK_DOWN)
			neighbor_remove(neighbors, neighbor);
}

bool address_is_shared(const struct core_env *env, const struct core_port *port)
{
	return is_recent(env, port->address_shared_us);
}

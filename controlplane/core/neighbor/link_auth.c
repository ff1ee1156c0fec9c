#include "controlplane/core/neighbor/link_auth.h"

#include "controlplane/core/identity/trust.h"

#include <sodium.h>

struct link_end {
	uint16_t node_be;
	uint8_t port;
	uint64_t instance_be;
} __attribute__((packed));

/* Each instance is random and has answered a challenge, so no start repeats a key. */
struct key_material {
	char purpose[10];
	struct link_end ends[2]; /* the lower id first */
	uint8_t shared[32];      /* zeroes unless both have identities */
} __attribute__((packed));

uint32_t link_auth_serial(const struct core_env *env, const struct incoming *frame)
{
	if (frame->signature == NULL)
		return UNPROVEN;
	return trust_verify(env->settings.trust, frame->sender.key.neighbor.node, SIGNED_FRAME,
			    frame->start, frame->end - frame->start, frame->signature);
}

static bool derive_key(const struct core_env *env, const struct sender *sender,
		       uint8_t key[LINK_KEY_BYTES])
{
	const struct neighbor_key *link = &sender->key.neighbor;
	struct key_material material = {.purpose = "braid echo"};
	bool we_are_higher = env->id > link->node, agreed = true;

	material.ends[we_are_higher] =
		(struct link_end){htobe16(env->id), link->port, htobe64(env->instance)};
	material.ends[!we_are_higher] = (struct link_end){htobe16(link->node), link->remote_port,
							  htobe64(sender->instance)};
	if (sender->serial != UNPROVEN)
		agreed = trust_shared_secret(env->settings.trust, link->node, material.shared);
	auth_tag(sender->mesh_key, &material, sizeof(material), key);
	explicit_bzero(&material, sizeof(material));
	return agreed;
}

void link_auth_accept(struct core_env *env, struct neighbor *neighbor, const struct sender *sender,
		      uint32_t capabilities)
{
	struct msg msg;

	msg.link_key = (struct msg_link_key){.hop = neighbor->hop,
					     .serial = sender->serial,
					     .mesh_key = key_fingerprint(sender->mesh_key)};
	if (env->settings.tags_echoes && (capabilities & CAPABILITY_ECHO_TAGS))
		msg.link_key.present = derive_key(env, sender, msg.link_key.key);
	neighbor->serial = sender->serial;
	neighbor->mesh_key = msg.link_key.mesh_key;
	neighbor->tags_echoes = msg.link_key.present;
	env_emit(env, msg_finish(&msg, MSG_LINK_KEY));
	explicit_bzero(&msg.link_key, sizeof(msg.link_key));
}

void link_auth_adopt(struct neighbors *neighbors, const struct msg_link_key *installed)
{
	struct neighbor *neighbor = neighbor_find(neighbors, installed->hop);

	if (neighbor == NULL)
		return;
	neighbor->serial = installed->serial;
	neighbor->mesh_key = installed->mesh_key;
	neighbor->tags_echoes = installed->present;
}

void link_auth_heard(struct core_env *env, const struct neighbor *neighbor)
{
	struct msg msg;

	if (!neighbor->tags_echoes)
		return;
	msg.hop = neighbor->hop;
	env_emit(env, msg_finish(&msg, MSG_LINK_HEARD));
}

static bool key_has_gone(const struct core_env *env, const struct neighbor *neighbor)
{
	return !neighbor->verified && neighbor->mesh_key != 0 &&
	       !keyring_holds(&env->settings.keys, neighbor->mesh_key);
}

static int64_t believed_until_us(const struct core_env *env, const struct neighbor *neighbor)
{
	const struct trust *trust = env->settings.trust;
	int64_t until_us = trust_keeps_until_us(trust, neighbor->hop.node, neighbor->serial);

	if (neighbor->is_static)
		return NEVER;
	if (trust_is_revoked(trust, neighbor->hop.node))
		return LONG_AGO;
	if (key_has_gone(env, neighbor))
		return env->started_us + OUTDATED_KEPT_US;
	/* An adopted neighbour has yet to be challenged under the present settings. */
	return neighbor->verified ? until_us : MAX(until_us, env->started_us + PROOF_GRACE_US);
}

bool link_auth_review(struct core_env *env, struct neighbors *neighbors, int64_t *due_us)
{
	struct neighbor *neighbor;
	bool removed = false;

	TABLE_FOREACH_REVERSE(neighbor, neighbors_table(neighbors)) {
		int64_t until_us = believed_until_us(env, neighbor);

		if (env->now_us < until_us) {
			due_by(due_us, until_us);
			continue;
		}
		env_notify(env,
			   (struct core_event){PART_neighbor, LEVEL_WARNING, NULL, 0,
					       neighbor->key.port},
			   key_has_gone(env, neighbor) ? "node %u has none of this node's keys"
						       : "node %u has no valid identity",
			   neighbor->hop.node);
		neighbor_remove(neighbors, neighbor);
		removed = true;
	}
	return removed;
}

#include "controlplane/daemon/faults.h"

#include "controlplane/core/announce/prefixes.h"
#include "controlplane/core/announce/refused.h"
#include "controlplane/core/identity/trust.h"
#include "controlplane/core/session/peer.h"
#include "controlplane/daemon/clashes.h"
#include "controlplane/daemon/delivery.h"
#include "controlplane/daemon/drains.h"

struct announcer {
	uint16_t node;
};

/* `accept` is there to refuse strays. It is at fault if it leaves no gateway, or few nodes. */
static void find_in_accept(const struct daemon *daemon, struct faults *faults)
{
	struct table seen = TABLE_OF(struct announcer, node, NODE_ID_MAX);
	const struct refused_prefix *refused;
	const struct mesh_prefix *entry;
	char text[PREFIX_TEXT_SIZE];
	bool has_default = false;
	unsigned int accepted;

	if (daemon->config->accept == NULL)
		return;
	TABLE_FOREACH(entry, core_prefixes(daemon->core)) {
		has_default |= entry->prefix.length == 0;
		for (unsigned int i = 0; i < entry->count; i++)
			table_get(&seen, &entry->nodes[i]);
	}
	accepted = seen.count;
	TABLE_FOREACH(refused, core_refused_prefixes(daemon->core)) {
		const struct refused_key *key = &refused->key;

		if (accept_list_means_to_refuse(daemon->config->accept, &key->prefix, key->node))
			continue;
		if (key->prefix.length == 0 && !has_default)
			fault_note(&faults->of[FAULT_default_refused], key->node,
				   prefix_format(&key->prefix, text));
		if (key->prefix.length == 0 || refused->redistributed ||
		    table_find(&seen, &key->node) != NULL)
			continue;
		table_get(&seen, &key->node);
		fault_note(&faults->of[FAULT_nodes_refused], key->node,
			   prefix_format(&key->prefix, text));
	}
	if (faults->of[FAULT_nodes_refused].count < accepted)
		faults->of[FAULT_nodes_refused] = (struct fault){0};
	table_clear(&seen);
}

static void find_in_sessions(const struct daemon *daemon, struct faults *faults)
{
	const struct core_env *env = core_env(daemon->core);
	const struct peer *peer;

	TABLE_FOREACH(peer, core_peers(daemon->core)) {
		if (peer_clear_is_refused(env, peer))
			fault_note(&faults->of[env_refuses_clear(env) ? FAULT_clear_refused
								      : FAULT_clear_pinned],
				   peer->node, "");
		else if (peer_handshakes_fail(peer) && peer->send_mode != SEND_CLEAR)
			fault_note(&faults->of[FAULT_handshakes_failing], peer->node, "");
	}
}

/* A port that has neighbours may also hear a station that is too far off to hear it. */
static void find_outsiders(const struct daemon *daemon, struct faults *faults)
{
	const struct core_port *port;

	TABLE_FOREACH(port, core_ports(daemon->core)) {
		const struct outsider *outsider = &port->outsider;

		if (!port_hears_outsider(port, daemon->now_us) ||
		    trust_is_revoked(daemon->trust, outsider->node))
			continue;
		if (outsider->is_unproven)
			fault_note(&faults->of[FAULT_identity_refused], outsider->node, port->name);
		else if (port->neighbor_count == 0)
			fault_note(&faults->of[FAULT_unanswered], outsider->node, port->name);
	}
}

/* Those that last for hours carry only a name, and may be from before the node had an identity. */
static void find_unbelieved(const struct daemon *daemon, struct fault *fault)
{
	const struct held_announcement *held;
	uint16_t last = 0;

	TABLE_FOREACH(held, core_announcements(daemon->core)) {
		if (held->signature.believed || held->key.origin == last ||
		    held->key.origin == daemon->config->id ||
		    (held->flags & ANNOUNCEMENT_WITHDRAWN) ||
		    held->expires_us > daemon->now_us + ANNOUNCEMENT_LIFETIME_S * SEC ||
		    trust_is_revoked(daemon->trust, held->key.origin))
			continue;
		last = held->key.origin;
		fault_note(fault, last, "");
	}
}

static void find_in_offers(const struct daemon *daemon, struct faults *faults)
{
	const struct offer_slot *slot;

	for (unsigned int i = 0; i < daemon->config->announce_count; i++)
		if (delivery_is_lost(&daemon->config->announce[i].prefix))
			fault_note(&faults->of[FAULT_undeliverable], 0, "");
	TABLE_FOREACH(slot, core_offers(daemon->core))
		if (slot->withheld != WITHHELD_NOT)
			fault_note(&faults->of[FAULT_withheld], 0, "");
}

static void find_drains(const struct daemon *daemon, struct fault *fault)
{
	if (drains_whole_node()) {
		fault_note(fault, 0, "");
		return;
	}
	for (const struct msg_port *port = daemon->ports; port < daemon->ports + daemon->port_count;
	     port++) {
		const struct port_drain drain = drains_of(port->name);

		if (drain.whole)
			fault_note(fault, 0, port->name);
		for (unsigned int i = 0; i < drain.count; i++)
			fault_note(fault, drain.neighbors[i], port->name);
	}
}

void faults_find(void *context, struct faults *faults)
{
	const struct daemon *daemon = context;

	clashes_find(daemon->config, core_prefixes(daemon->core), &faults->of[FAULT_prefix_clash]);
	find_in_accept(daemon, faults);
	find_in_sessions(daemon, faults);
	find_outsiders(daemon, faults);
	find_unbelieved(daemon, &faults->of[FAULT_identity_refused]);
	find_in_offers(daemon, faults);
	find_drains(daemon, &faults->of[FAULT_drained]);
	if (daemon->config->trial.state == TRIAL_REJECTED)
		fault_note(&faults->of[FAULT_trial_rejected], 0, "");
}

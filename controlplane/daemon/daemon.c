#include "controlplane/daemon/daemon.h"

#include "common/base/service.h"
#include "common/config/files.h"
#include "common/ipc/peers.h"
#include "common/wire/tunnel.h"
#include "controlplane/daemon/checks.h"
#include "controlplane/daemon/delivery.h"
#include "controlplane/daemon/detours.h"
#include "controlplane/daemon/drains.h"
#include "controlplane/daemon/faults.h"
#include "controlplane/daemon/redistribute.h"
#include "controlplane/daemon/subscribers.h"

#include <sodium.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#define ATTACH_RETRY_US (25 * MSEC)

/* Messages read before the core's timers and the clients get a turn. */
#define MESSAGES_PER_TURN 512

const char *daemon_port_name(const struct daemon *daemon, unsigned int number)
{
	return number >= 1 && number <= daemon->port_count ? daemon->ports[number - 1].name : "";
}

const char *daemon_node_name(const void *context, unsigned long node)
{
	const struct daemon *daemon = context;
	const struct node_info *info = NULL;

	if (daemon->config != NULL && node == daemon->config->id)
		info = &daemon->config->info;
	else if (daemon->core != NULL && node <= NODE_ID_MAX)
		info = core_node_info(daemon->core, node);
	return info != NULL && info->name[0] != '\0' ? info->name : NULL;
}

/* After a lost message the planes would disagree. Attaching again brings them back in step. */
void daemon_send(struct daemon *daemon, const struct msg *msg)
{
	if (daemon->channel != NULL && !daemon->must_reattach)
		daemon->must_reattach = !channel_send_waiting(daemon->channel, msg);
}

static void emit(void *daemon, const struct msg *msg)
{
	daemon_send(daemon, msg);
}

static void notify(void *context, const struct core_event *event)
{
	struct daemon *daemon = context;
	const char *port = daemon_port_name(daemon, event->port);

	log_at(event->part, event->level, "%s%s%s%s", event->port != 0 ? "port " : "", port,
	       event->port != 0 ? ": " : "", event->text);
	if (event->kind != NULL)
		daemon->listeners.event(event, port, daemon_node_name(daemon, event->node));
}

static const char *recall(void *context, uint64_t ticket, const struct history_query *query)
{
	struct daemon *daemon = context;

	return daemon->listeners.recall != NULL ? daemon->listeners.recall(daemon, ticket, query)
						: NULL;
}

void daemon_tell(struct daemon *daemon, enum log_level level, const char *kind, const char *text)
{
	struct core_event event = {PART_daemon, level, kind, daemon->config->id};

	snprintf(event.text, sizeof(event.text), "%s", text);
	notify(daemon, &event);
}

void daemon_send_digest(struct daemon *daemon)
{
	struct msg msg;

	msg.digest = config_digest(daemon->config->json);
	daemon_send(daemon, msg_finish(&msg, MSG_RELOAD));
}

uint32_t daemon_query(struct daemon *daemon)
{
	struct msg msg;

	msg.query = ++daemon->queries;
	daemon_send(daemon, msg_finish(&msg, MSG_QUERY));
	return msg.query;
}

void daemon_update_port(struct daemon *daemon, struct msg_port *port)
{
	const struct config *config = daemon->config;
	struct msg msg;

	for (unsigned int i = 0; i < config->port_count; i++)
		if (strcmp(config->ports[i].name, port->name) == 0)
			port->rate_bps = config->ports[i].rate_bps;
	msg.port_settings = (struct msg_port_settings){port->number, drains_of(port->name),
						       daemon->listeners.is_capturing(port->number),
						       port->rate_bps};
	daemon_send(daemon, msg_finish(&msg, MSG_PORT_SETTINGS));
}

static void send_checked(struct daemon *daemon)
{
	struct msg msg;

	detours_plan(daemon->config, &msg.checked);
	daemon_send(daemon, msg_finish(&msg, MSG_CHECKED));
}

void daemon_announce(struct daemon *daemon)
{
	const struct config *config = daemon->config;
	unsigned int count = config->announce_count;
	struct offer *offers;

	if (daemon->core == NULL)
		return;
	offers = xcalloc(count + redistribute_count(), sizeof(*offers));
	for (unsigned int i = 0; i < config->announce_count; i++) {
		const struct announce_config *announce = &config->announce[i];

		offers[i] = (struct offer){announce->prefix, 0, announce->last_resort, HEALTH_GOOD,
					   announce->backup};
		if (delivery_is_lost(&announce->prefix)) {
			offers[i].health = HEALTH_FAILED;
			offers[i].last_resort = true;
		}
		if (announce->check == NULL)
			continue;
		offers[i].check = 1 + (announce->check - config->checks);
		offers[i].health = checks_health(announce->check - config->checks);
	}
	count += redistribute_offer(offers + count);
	core_offer(daemon->core, daemon->now_us, offers, count);
	free(offers);
	if (daemon_is_attached(daemon))
		send_checked(daemon);
}

static void send_tunnel_keys(struct daemon *daemon)
{
	struct msg msg;

	_Static_assert(KEYS_MAX <= TUNNEL_KEYS_MAX, "a tunnel needs each of the mesh's keys");
	msg.tunnel_keys = (struct msg_tunnel_keys){daemon->keys.count, daemon->config->encryption};
	for (unsigned int i = 0; i < daemon->keys.count; i++)
		crypto_kdf_derive_from_key(msg.tunnel_keys.keys[i], SESSION_KEY_BYTES, 0,
					   TUNNEL_KEY_CONTEXT, daemon->keys.keys[i]);
	daemon_send(daemon, msg_finish(&msg, MSG_TUNNEL_KEYS));
	explicit_bzero(&msg.tunnel_keys, sizeof(msg.tunnel_keys));
}

static void expect_tunnel_peers(struct daemon *daemon)
{
	daemon->tunnel_peers_coming =
		TABLE_OF(struct msg_tunnel_peer, hop, PORTS_MAX * NEIGHBORS_MAX);
}

static void forget_reloaded(struct daemon *daemon)
{
	core_destroy(daemon->reloaded);
	daemon->reloaded = NULL;
}

/* Where the whole process cannot be locked, the keys that last longest still are. */
static void lock_keys(const struct daemon *daemon)
{
	mlock(&daemon->keys, sizeof(daemon->keys));
	mlock(core_env(daemon->core), sizeof(struct core_env));
	if (daemon->trust != NULL)
		mlock(&daemon->trust->own, sizeof(daemon->trust->own));
}

static void attach(struct daemon *daemon)
{
	static struct error last_logged;
	struct core_settings settings = {
		.id = daemon->config->id,
		.info = daemon->config->info,
		.policy = &daemon->config->policy,
		.accept = daemon->config->accept,
		.is_border = daemon->config->redistribute.is_border,
		.hides_redistributed = daemon->config->redistribute.is_hidden,
		.keys = daemon->keys,
		.encryption = daemon->config->encryption,
		.refuse_clear = daemon->config->requires_identities &&
				daemon->config->encryption != ENCRYPTION_OFF,
		.has_aes = cpu_has_aes(),
		.random = randombytes_buf,
		.trust = daemon->trust,
		.tags_echoes = true,
		.mtu = daemon->config->mtu,
		.emit = emit,
		.notify = notify,
		.find_faults = faults_find,
		.context = daemon,
		.recall = recall,
	};
	int socket = service_connect(daemon->config->runtime_dir, CHANNEL_SOCKET);
	struct error error;

	daemon->attach_due_us = daemon->now_us + ATTACH_RETRY_US;
	if (socket < 0)
		return;
	if (peer_check_dataplane(socket, daemon->config->runtime_dir, &error) < 0)
		close(socket);
	else
		daemon->channel = channel_join(
			socket, (struct channel_greeting){CHANNEL_VERSION, settings.id}, &error);
	if (daemon->channel == NULL) {
		if (strcmp(error.text, last_logged.text) != 0)
			log_error(daemon, "%s", error.text);
		last_logged = error;
		daemon->attach_due_us = daemon->now_us + SEC;
		return;
	}
	for (int part = 0; part < PART_COUNT; part++)
		settings.debug[part] = log_enabled(part, LEVEL_DEBUG);
	randombytes_buf(settings.seed, sizeof(settings.seed));
	daemon->port_count = 0;
	expect_tunnel_peers(daemon);
	daemon->core = core_create(&settings, daemon->now_us);
	explicit_bzero(&settings, sizeof(settings));
	lock_keys(daemon);
	if (daemon->reloaded != NULL)
		core_take_over(daemon->core, daemon->reloaded);
	forget_reloaded(daemon);
	daemon_announce(daemon);
}

static struct core_counters all_cores_counters(const struct daemon *daemon)
{
	struct core_counters sum = core_env(daemon->core)->counters;

	for (int i = 0; i < REFUSAL_COUNT; i++)
		sum.refused[i] += daemon->earlier.refused[i];
	sum.searches += daemon->earlier.searches;
	sum.control_bytes += daemon->earlier.control_bytes;
	return sum;
}

struct core_counters daemon_core_counters(const struct daemon *daemon)
{
	struct core_counters sum = all_cores_counters(daemon);

	sum.refused[REFUSED_redistribute_table_full] += redistribute_refusals();
	sum.refused[REFUSED_history_table_full] += daemon->history_left_out;
	return sum;
}

void daemon_leave_channel(struct daemon *daemon)
{
	if (daemon->core == NULL)
		return;
	daemon->earlier = all_cores_counters(daemon);
	table_clear(&daemon->tunnel_peers);
	table_clear(&daemon->tunnel_peers_coming);
	daemon->reloaded = daemon->core;
	channel_flush(daemon->channel);
	channel_close(daemon->channel);
	daemon->core = NULL;
	daemon->channel = NULL;
	daemon->must_reattach = false;
	daemon->queries_lost = daemon->queries;
	daemon->attach_due_us = daemon->now_us;
}

void daemon_detach(struct daemon *daemon)
{
	daemon_leave_channel(daemon);
	forget_reloaded(daemon);
}

static void take_port(struct daemon *daemon, const struct msg_port *port)
{
	struct msg_port *own;

	if (port->number < 1 || port->number > PORTS_MAX)
		return;
	own = &daemon->ports[port->number - 1];
	*own = *port;
	own->name[sizeof(own->name) - 1] = '\0';
	own->fault[sizeof(own->fault) - 1] = '\0';
	daemon->port_count = MAX(daemon->port_count, port->number);
}

int daemon_check_ports(const struct daemon *daemon, struct error *error)
{
	for (unsigned int i = 0; i < daemon->config->port_count; i++) {
		const char *name = daemon->config->ports[i].name;
		bool is_there = false;

		for (unsigned int at = 0; at < daemon->port_count; at++)
			is_there |= strcmp(daemon->ports[at].name, name) == 0;
		if (!is_there)
			return error_set(
				error,
				"port %s is left out, as happens once all free port numbers "
				"have served the other role: restart braid-dataplane",
				name);
	}
	return 0;
}

static void take_tunnel_peer(struct daemon *daemon, const struct msg_tunnel_peer *peer)
{
	struct msg_tunnel_peer *own = table_get(&daemon->tunnel_peers_coming, &peer->hop);

	if (own != NULL)
		*own = *peer;
}

static void take(struct daemon *daemon, const struct msg *msg)
{
	switch (msg->type) {
	case MSG_PORT:
		take_port(daemon, &msg->port);
		break;
	case MSG_SYNCED:
		for (unsigned int i = 0; i < daemon->port_count; i++)
			daemon_update_port(daemon, &daemon->ports[i]);
		daemon_send_digest(daemon);
		send_checked(daemon);
		send_tunnel_keys(daemon);
		subscribers_send(daemon);
		log_info(daemon, "node %u is attached to its data plane", daemon->config->id);
		break;
	case MSG_TUNNEL_PEER:
		take_tunnel_peer(daemon, &msg->tunnel_peer);
		break;
	case MSG_COUNTERS:
		table_clear(&daemon->tunnel_peers);
		daemon->tunnel_peers = daemon->tunnel_peers_coming;
		expect_tunnel_peers(daemon);
		daemon->counters = msg->counters;
		break;
	case MSG_SUBSCRIBER_USES:
	case MSG_HOST_USES:
		subscribers_take_uses(daemon, msg);
		break;
	case MSG_LINK_TESTED:
		daemon->tested = msg->link_tested;
		break;
	case MSG_CAPTURED:
		daemon->listeners.captured(&msg->frame);
		break;
	default:
		break;
	}
	core_input(daemon->core, daemon->now_us, msg);
}

int64_t daemon_run(struct daemon *daemon, bool channel_readable)
{
	const struct msg *msg;
	int64_t deadline_us;
	int taken = 0;

	if (daemon->channel != NULL &&
	    (daemon->must_reattach || (channel_readable && !channel_poll(daemon->channel)))) {
		daemon_tell(daemon, LEVEL_WARNING, "dataplane",
			    "lost the data plane, and waits for it");
		daemon_detach(daemon);
	}
	if (daemon->channel == NULL && daemon->now_us >= daemon->attach_due_us)
		attach(daemon);
	if (daemon->channel == NULL)
		return daemon->attach_due_us;
	for (; taken < MESSAGES_PER_TURN && (msg = channel_receive(daemon->channel)) != NULL;
	     taken++) {
		if (msg->type == MSG_PORTS_REPLACED) {
			daemon_leave_channel(daemon);
			return daemon->now_us;
		}
		take(daemon, msg);
	}
	deadline_us = core_run(daemon->core, daemon->now_us);
	return taken == MESSAGES_PER_TURN || daemon->must_reattach ? daemon->now_us : deadline_us;
}

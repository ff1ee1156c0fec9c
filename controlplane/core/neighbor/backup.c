#include "controlplane/core/neighbor/backup.h"

#include "common/wire/tunnel.h"
#include "controlplane/core/identity/signature.h"

/* Bytes in each direction, so a byte a second is 0.17 MB a day. */
static const struct rate_limit allowances[ALLOWANCE_COUNT] = {
	[ALLOWANCE_SEARCHES_FOR_NEIGHBOR] = {.per_second = 2, .burst = 16000},
	[ALLOWANCE_SEARCHES_BEYOND] = {.per_second = 4, .burst = 32000},
	[ALLOWANCE_REPLIES] = {.per_second = 4, .burst = 32000},
	[ALLOWANCE_NEWS] = {.per_second = 6, .burst = 64000},
};

void backup_hello_input(struct neighbors *neighbors, struct neighbor *from)
{
	const bool backup = from->port->backup || (from->hello.flags & HELLO_BACKUP);

	if (backup == from->backup)
		return;
	from->backup = backup;
	neighbor_install(neighbors, from, true);
}

void backup_note_answer(const struct core_env *env, struct neighbor *link)
{
	link->answered_us = env->now_us;
}

bool backup_is_idle(const struct core_env *env, const struct neighbor *link)
{
	return link->backup && env->now_us - link->data_us >= BACKUP_AWAKE_US;
}

void backup_note_carrying(const struct core_env *env, struct neighbor *link)
{
	link->carrying_us = env->now_us;
}

bool backup_is_spare(const struct core_env *env, const struct neighbor *link)
{
	return link->backup &&
	       env->now_us - MIN(link->data_us, link->carrying_us) >= BACKUP_AWAKE_US;
}

bool backup_is_ignored(const struct neighbor *link)
{
	return link->backup && link->hello_us != LONG_AGO &&
	       !(link->hello.capabilities & CAPABILITY_BACKUP);
}

bool backup_stands_by(const struct core_env *env, const struct neighbor *link)
{
	return backup_is_idle(env, link) && !backup_is_ignored(link) &&
	       (!link->verified || env->now_us - link->verified_us >= BACKUP_AWAKE_US);
}

bool backup_port_is_quiet(const struct core_env *env, const struct neighbors *neighbors,
			  const struct core_port *port)
{
	const struct neighbor *link;

	if (port->backup)
		return true;
	TABLE_FOREACH(link, neighbors_table(neighbors))
		if (link->port == port && backup_stands_by(env, link))
			return true;
	return false;
}

void backup_broadcast(struct core_env *env, struct neighbors *neighbors, struct core_port *port,
		      const struct message *message)
{
	const struct neighbor *link;

	if (!backup_port_is_quiet(env, neighbors, port)) {
		frame_broadcast(env, port, message);
		return;
	}
	TABLE_FOREACH(link, neighbors_table(neighbors))
		if (link->port == port && !backup_stands_by(env, link) &&
		    !(link->backup && link->link.record.state == LINK_DOWN))
			neighbor_send(neighbors, link, message);
}

double backup_cost_bytes(size_t message_bytes)
{
	const size_t overhead = FRAME_OVERHEAD + TAG_BYTES + SIGNATURE_BYTES;
	const size_t tunnel = UDP_IPV6_OVERHEAD + TUNNEL_OVERHEAD - sizeof(struct ethernet);
	const size_t frames = howmany(message_bytes, FRAME_FILL - overhead);

	return (double)(message_bytes + frames * (overhead + tunnel));
}

double backup_spent(const struct core_env *env, const struct neighbor *link, enum allowance kind)
{
	return budget_spent(&link->allowances[kind], env->now_us, allowances[kind]) /
	       allowances[kind].burst;
}

void backup_pay(const struct core_env *env, struct neighbor *link, enum allowance kind,
		size_t message_bytes)
{
	budget_charge(&link->allowances[kind], env->now_us, backup_cost_bytes(message_bytes),
		      allowances[kind]);
}

bool backup_afford(struct core_env *env, struct neighbor *link, enum allowance kind,
		   const struct message *message)
{
	uint8_t encoded[FRAME_MAX];

	if (!backup_is_idle(env, link))
		return true;
	if (backup_spent(env, link, kind) >= 1)
		return env_refuse(env, REFUSED_backup_allowance);
	backup_pay(env, link, kind, message_encode(message, encoded, sizeof(encoded)));
	return true;
}

/*
 * Backup links. A link is one if the port at either end is set so, and hellos tell the other end.
 *
 * While no data crosses it, it stands by: hellos and echoes are seldom, no flood reaches it, and
 * what must still cross is paid for from allowances that keep a day's bytes within a bound.
 */
#pragma once

#include "controlplane/core/neighbor/neighbors.h"

/* False for NULL. */
static inline bool neighbor_is_backup(const struct neighbor *link)
{
	return link != NULL && link->backup;
}

/* The state to give to sources. One that knows nothing of backups uses a held link last. */
static inline enum link_state backup_state_for_sources(const struct neighbor *link)
{
	return MAX(link->link.record.state, link->backup ? LINK_HELD : LINK_UP);
}

/* Takes what a hello says about the link. */
void backup_hello_input(struct neighbors *neighbors, struct neighbor *from);

/* A search that crossed the link has been answered. */
void backup_note_answer(const struct core_env *env, struct neighbor *link);

/* Whether it is a backup that no data has crossed lately. Any other link is free to use. */
bool backup_is_idle(const struct core_env *env, const struct neighbor *link);

/* The probe of a path that has traffic is crossing the link. */
void backup_note_carrying(const struct core_env *env, struct neighbor *link);

/* Whether it is a backup that carries no host's packets. It may carry the nodes' own payloads. */
bool backup_is_spare(const struct core_env *env, const struct neighbor *link);

/* Whether it is a backup whose far end is from before backups, and floods it as any other link. */
bool backup_is_ignored(const struct neighbor *link);

/* False for any link that is not a backup. */
bool backup_stands_by(const struct core_env *env, const struct neighbor *link);

/* Whether the port is set as a backup, or has a link that stands by. It then avoids broadcasts. */
bool backup_port_is_quiet(const struct core_env *env, const struct neighbors *neighbors,
			  const struct core_port *port);

/* Sends to all the port's neighbours except those whose links stand by. */
void backup_broadcast(struct core_env *env, struct neighbors *neighbors, struct core_port *port,
		      const struct message *message);

/* What the frames cost on a metered link, with the headers of a tunnel over IPv6. */
double backup_cost_bytes(size_t message_bytes);

/* How much of the allowance's burst is spent. The last payment may take that above 1. */
double backup_spent(const struct core_env *env, const struct neighbor *link, enum allowance kind);
void backup_pay(const struct core_env *env, struct neighbor *link, enum allowance kind,
		size_t message_bytes);

/* Whether the message may cross. An idle backup pays for it, or else counts it as refused. */
bool backup_afford(struct core_env *env, struct neighbor *link, enum allowance kind,
		   const struct message *message);

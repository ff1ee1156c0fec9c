/* A prefix that this node may announce, and whether it does. */
#pragma once

#include "controlplane/core/announce/announcements.h"
#include "controlplane/core/announce/unreachable.h"
#include "controlplane/core/base/reach.h"

/* What a prefix's check says. */
enum health {
	HEALTH_UNKNOWN, /* it has yet to pass or fail */
	HEALTH_GOOD,    /* as is a prefix without a check */
	HEALTH_DOUBTED, /* its latest run failed, or it has only just recovered */
	HEALTH_FAILED,
};

struct offer {
	struct prefix prefix;
	uint8_t check; /* offers with the same number have the same health; 0: its routes decide */
	bool last_resort;
	enum health health;
	bool backup;
	bool redistributed;
};

/* What is known of the other nodes that may announce the same prefix. */
struct other_gateways {
	const struct core_env *env;
	const struct announcements *announcements;
	const struct unreachable *unreachable;
	bool all_heard; /* our announcements have matched a neighbour's */
	enum reach (*watch)(void *context, uint16_t node);
	void *context;
};

/* Whether to announce the offer from now on. If another node is the reason not to, names it. */
bool offer_is_announced(const struct offer *offer, bool was_announced,
			const struct other_gateways *others, uint16_t *other_gateway);

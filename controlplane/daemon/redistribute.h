/* Keeps the kernel's routes that `redistribute` asks for, as route_watch.c tells of them. */
#pragma once

#include "common/config/redistribute.h"
#include "controlplane/daemon/kernel_route.h"

struct offer;

enum route_news {
	ROUTE_DUMPED,
	ROUTE_ADDED,
	ROUTE_REPLACED,
	ROUTE_REMOVED,
};

/* Again after a reload, which keeps the routes that are still asked for. */
void redistribute_start(const struct redistribute_config *config);

/* Those that return false need another dump to tell what the kernel has. */
bool redistribute_take(const struct kernel_route *route, enum route_news news);
void redistribute_begin_dump(void);
bool redistribute_end_dump(bool may_lack_ipv6);

/* Whether the offers may have changed since the last call. */
bool redistribute_has_news(void);

/* Writes at most redistribute_count() offers, and returns how many. A prefix may come twice. */
unsigned int redistribute_count(void);
unsigned int redistribute_offer(struct offer *offers);

/* How often a route found no room. */
uint64_t redistribute_refusals(void);

#include "controlplane/policy/policy.h"

#include <math.h>

double path_cost(const struct policy_path *path)
{
	double cost = path->arrival_cost;

	for (unsigned int i = 0; i < path->route.count; i++)
		cost += path->records[i].cost;
	return cost;
}

double path_delay_us(const struct policy_path *path)
{
	double delay_us = 0;

	for (unsigned int i = 0; i < path->route.count; i++)
		delay_us += path->records[i].delay_us;
	return delay_us;
}

double path_busiest(const struct policy_path *path)
{
	double utilisation = 0;

	for (unsigned int i = 0; i < path->route.count; i++)
		utilisation = MAX(utilisation, path->records[i].utilisation);
	return utilisation;
}

double path_lifetime_s(const struct policy_path *path)
{
	double least = INFINITY;

	for (unsigned int i = 0; i < path->route.count; i++)
		least = fmin(least, path->records[i].lifetime_s);
	return least;
}

int path_find_link(const struct policy_path *path, unsigned int at, const struct policy_path *other)
{
	for (unsigned int i = 0; i < other->route.count; i++)
		if (hop_equal(other->route.hops[i], path->route.hops[at]) &&
		    route_sender(&other->route, 0, i) == route_sender(&path->route, 0, at))
			return (int)i;
	return -1;
}

bool record_began_expiring(const struct hop_record *told, const struct hop_record *now,
			   double expiry_s)
{
	return now->lifetime_s < expiry_s && !(told->lifetime_s < expiry_s);
}

double record_ett_us(const struct hop_record *record, double bytes)
{
	double delivered = MAX(1 - record->loss, 0.05);

	return 8 * bytes * SEC / (record->rate_bps * delivered * delivered);
}

double choice_total_share(const struct choice *choice)
{
	double total = 0;

	for (unsigned int i = 0; i < choice->count; i++)
		total += choice->paths[i]->share;
	return total;
}

void choice_scale(const struct choice *choice, double factor)
{
	for (unsigned int i = 0; i < choice->count; i++)
		choice->paths[i]->share *= factor;
}

struct traffic choice_traffic(const struct choice *choice)
{
	struct traffic traffic = {0};

	for (unsigned int i = 0; i < choice->count; i++) {
		traffic.rate_bps += choice->paths[i]->rate_bps;
		traffic.large_flows += choice->paths[i]->large_flows;
	}
	return traffic;
}

struct policy_path *choice_least(const struct choice *choice,
				 double (*value)(const struct policy_path *))
{
	struct policy_path *best = choice->paths[0];

	for (unsigned int i = 1; i < choice->count; i++) {
		struct policy_path *path = choice->paths[i];

		if (value(path) < value(best) ||
		    (value(path) == value(best) && path->share > best->share))
			best = path;
	}
	return best;
}

static double unshared(const struct policy_path *path)
{
	return -path->share;
}

struct policy_path *choice_current(const struct choice *choice)
{
	struct policy_path *current = choice_least(choice, unshared);

	return current->share > 0 ? current : NULL;
}

void choice_give_all(const struct choice *choice, const struct policy_path *path)
{
	for (unsigned int i = 0; i < choice->count; i++)
		choice->paths[i]->share = choice->paths[i] == path;
}

bool search_is_due(const struct search_history *history, double first_s)
{
	return history->new_link ||
	       history->seconds_since >= first_s * (1U << MIN(history->fruitless, 5));
}

struct search search_for_best(const struct choice *choice, const struct search_history *history)
{
	struct search search = {.wanted = true, .copies = 3, .replies = 3};

	if (choice->count == 0)
		return search;
	search.scale = path_cost(choice_least(choice, path_cost));
	/* With only one path, look for a disjoint standby before a cheaper path. */
	search.avoid_known = choice->count == 1;
	search.bound = search.avoid_known ? 0 : 0.95 * search.scale;
	search.wanted = history->alarm || search_is_due(history, 1);
	return search;
}

/*
 * A policy is a few pure functions: what a link costs, when to search, and how to share traffic.
 * docs/adding-a-policy.md walks through them.
 */
#pragma once

#include "common/config/policy_list.h"
#include "common/ipc/messages.h"

#define SIGNAL_SAMPLES 4

/* Hops before and after share a channel's airtime, so traffic there counts several times. */
#define SHARED_CHANNEL_REUSE 3

struct signal_sample {
	int64_t time_us;
	double dbm;
};

/* Load above this does not respond to drops, so it is not TCP's. */
#define OVERLOADED 1.15

/* What a node knows of itself. */
struct node_view {
	double load; /* bits received and sent, over the sum of its ports' rates */
	double tx_bps;
	double tx_fill, rx_fill; /* of its fullest queues, 0 to 1 */
	double fill_trend;       /* the change in their sum since the last sample */
	double flows;
	double fastest_bps; /* of its links, net of loss */
	bool active_neighbor;
	uint16_t only_channel; /* if all its mesh ports share one, else 0 */
};

/* What a node knows when a source asks about one of its links. */
struct hop_view {
	struct hop_record record;
	const struct node_view *node;
	bool at_source;
	unsigned int children; /* neighbours that relay other sources' traffic through this node */
	bool contended;        /* the asker has other paths, and a source here has none */
	double log_weight;     /* the sum of all reinforcements of the link */
	double volume_bps;     /* in a request: the traffic that the asker would put on the link */
	unsigned int signal_count;
	const struct signal_sample *signals; /* oldest first */
};

/* A path as its source knows it. */
struct policy_path {
	struct route route;
	struct hop_record records[ROUTE_MAX_HOPS];
	float own_utilisation[ROUTE_MAX_HOPS]; /* our part of each record's, on a channel */
	double arrival_cost;
	double configured_weight;
	unsigned int found; /* by how many searches of the present run */
	bool stale;         /* its links could not afford a probe in the last round */

	double rate_bps; /* our own traffic on it */
	unsigned int large_flows;

	double share;  /* the policy's to set; the core scales the shares to sum to 1 */
	double memory; /* the policy's own, from round to round; 0 at first */

	/* The policy's forecast of each utilisation's change. A new record sets it back to 0. */
	float expected[ROUTE_MAX_HOPS];
};

/* The paths that a policy may choose among. There is at least one, except when planning. */
struct choice {
	const struct parameters *parameters;
	struct policy_path **paths;
	unsigned int count;
	bool measured;    /* a round of probes has just ended, so a feedback step is due */
	bool one_channel; /* all our ports and all these paths' links share it */
	bool per_packet;  /* the policy's to set, unless the rule says otherwise; it lasts */
};

struct search_history {
	unsigned int searches;  /* in the present run */
	unsigned int fruitless; /* in a row */
	unsigned int rounds_since;
	double seconds_since;
	bool was_pathless; /* at the last search */
	bool new_link;     /* since the last search, a link came up near a path */
	bool alarm;        /* since the last search, a notice came */
};

struct search {
	bool wanted;
	bool urgent;          /* the paths that there are will soon be gone */
	bool new_run;         /* forget what earlier searches found and reinforced */
	bool avoid_known;     /* raise the cost of known paths' links */
	struct route beside;  /* find a path that shares no relay with this one */
	bool filtered;        /* relays apply the policy's `relays` */
	double bound;         /* the cost to beat, or 0 */
	double scale;         /* a cost near the best path's, to pace the flood by, or 0 */
	double volume_bps;    /* for the hops' views */
	unsigned int copies;  /* how often a node may relay, each time cheaper */
	unsigned int replies; /* from each destination */
	double wait_ms;       /* if not 0, the destination waits, then answers the cheapest */
};

struct policy {
	unsigned int (*max_paths)(const struct parameters *parameters);

	/* At each hop: sets the record's cost. */
	void (*price)(const struct parameters *parameters, const struct hop_view *view,
		      struct hop_record *record);

	/* At the source. With no path to choose, the answer must be a wanted search. */
	struct search (*plan)(const struct choice *choice, const struct search_history *history);
	void (*split)(struct choice *choice);
	void (*explain)(const struct choice *choice, const struct policy_path *path, char *text,
			size_t size);

	/* The rest is optional. */

	/* At the destination: its own part of a path's cost. */
	double (*arrival_cost)(const struct parameters *parameters, const struct hop_view *view);

	/* At a relay: whether to pass on a filtered request. */
	bool (*relays)(const struct node_view *node);

	/* At each hop: whether a source that last heard `told` must hear of `now` at once. */
	bool (*notifies)(const struct parameters *parameters, const struct hop_record *told,
			 const struct hop_record *now);

	/* At each hop of a reply: what to add to the link's log_weight. A typical flow has
	 * volume 1. */
	double (*reinforce)(const struct parameters *parameters, double volume);

	bool needs_other_sources; /* fill in the view's `children` and `contended` */
	bool takes_any_route;     /* for a start: the way back, or one that a small flood finds */
	bool disjoint;            /* it uses a search's `beside` */
	bool shares_load;         /* a link's latest load goes into every path that crosses it */
	bool level;               /* have the data plane spread large flows by weight */
	bool bonds;               /* and bond a flow when that pays */
};

#define X(symbol, name) extern const struct policy policy_##symbol;
POLICIES(X)
#undef X

extern const struct policy *const policies[POLICY_COUNT];

/* Whether its searches are iterations, each of which changes the weights that the next meets. */
static inline bool policy_iterates(const struct policy *policy)
{
	return policy->reinforce != NULL;
}

/* Helpers for policies */

static inline bool hop_shares_channel(const struct hop_record *record)
{
	return channel_is_shared(record->channel);
}

/* The sum of the costs that the hops reported. */
double path_cost(const struct policy_path *path);
double path_delay_us(const struct policy_path *path);
double path_busiest(const struct policy_path *path);

/* Of the link that will break first. Links that cannot tell are passed over. */
double path_lifetime_s(const struct policy_path *path);

/* Which hop of `other` crosses the link at hop `at` of `path`, or -1. */
int path_find_link(const struct policy_path *path, unsigned int at,
		   const struct policy_path *other);

static inline bool path_shares_link(const struct policy_path *path, unsigned int at,
				    const struct policy_path *other)
{
	return path_find_link(path, at, other) >= 0;
}

/* Expected transmission time: a frame and its acknowledgement must both arrive. */
double record_ett_us(const struct hop_record *record, double bytes);

/* Whether the link's lifetime has fallen below `expiry_s` since the source last heard of it. */
bool record_began_expiring(const struct hop_record *told, const struct hop_record *now,
			   double expiry_s);

/* Our own, on all the paths together. */
struct traffic {
	double rate_bps;
	unsigned int large_flows;
};

struct traffic choice_traffic(const struct choice *choice);

double choice_total_share(const struct choice *choice);
void choice_scale(const struct choice *choice, double factor);

/* The path with the least value. Of equals, the one with the largest share, then the first. */
struct policy_path *choice_least(const struct choice *choice,
				 double (*value)(const struct policy_path *));

/* The path with the largest share, or NULL if none has any. */
struct policy_path *choice_current(const struct choice *choice);
void choice_give_all(const struct choice *choice, const struct policy_path *path);

/* Whether to look again, for a policy that does so ever less often while nothing turns up. */
bool search_is_due(const struct search_history *history, double first_s);

/* The searches of a policy that uses one path and keeps a standby. */
struct search search_for_best(const struct choice *choice, const struct search_history *history);

/*
 * The policies and their parameters. The loader, the wire format and the table of
 * implementations in controlplane/policy/ are all made from these lists.
 */
#pragma once

/* Symbol and name. The position is the policy's number on the wire, so only append. */
#define POLICIES(X)                                 \
	X(balanced, "balanced")                     \
	X(shortest, "shortest")                     \
	X(static, "static")                         \
	X(lowest_latency, "lowest-latency")         \
	X(lbdsrm, "lbdsrm")                         \
	X(wcett_lb, "wcett-lb")                     \
	X(lble, "lble")                             \
	X(interference_aware, "interference-aware") \
	X(bmsr, "bmsr")

/* Policy, name, default, least, most. Requests carry a policy's values in this order. */
#define POLICY_PARAMETERS(X)                           \
	X(balanced, steepness, 40, 1, 100)             \
	X(balanced, knee, 0.3, 0, 0.8)                 \
	X(balanced, max_step, 0.3, 0.01, 1)            \
	X(balanced, max_paths, 16, 1, 16)              \
	X(balanced, search_rounds, 5, 1, 1000)         \
	X(balanced, edge_signal_dbm, -85, -120, 0)     \
	X(shortest, margin, 0.1, 0, 0.9)               \
	X(lowest_latency, margin, 0.1, 0, 0.9)         \
	X(lowest_latency, margin_ms, 1, 0, 1000)       \
	X(lbdsrm, congestion_threshold, 6, 1, 100)     \
	X(lbdsrm, queue_busy, 0.6, 0, 1)               \
	X(lbdsrm, queue_full, 0.8, 0, 1)               \
	X(lbdsrm, trend_threshold, 0.05, 0, 2)         \
	X(lbdsrm, change_threshold, 0.2, 0, 10)        \
	X(lbdsrm, replies, 3, 1, 8)                    \
	X(lbdsrm, band_even, 0.05, 0, 10)              \
	X(lbdsrm, band_middle, 0.2, 0, 10)             \
	X(lbdsrm, band_far, 0.4, 0, 10)                \
	X(lbdsrm, share_even, 0.5, 0, 1)               \
	X(lbdsrm, share_middle, 0.7, 0, 1)             \
	X(lbdsrm, share_far, 0.9, 0, 1)                \
	X(wcett_lb, beta, 0.5, 0, 1)                   \
	X(wcett_lb, sigma_ms, 3, 0.01, 10000)          \
	X(wcett_lb, delta_ms, 1, 0, 10000)             \
	X(wcett_lb, packet_bytes, 1024, 64, 9000)      \
	X(lble, candidates, 5, 1, 8)                   \
	X(lble, range_m, 250, 1, 100000)               \
	X(lble, edge_signal_dbm, -85, -120, 0)         \
	X(lble, path_loss_exponent, 2, 1, 6)           \
	X(lble, expiry_s, 3, 0, 600)                   \
	X(lble, horizon_s, 100, 1, 6000)               \
	X(lble, flow_kbps, 0, 0, 1000000)              \
	X(interference_aware, wait_ms, 50, 0, 2000)    \
	X(interference_aware, filtered_tries, 1, 0, 8) \
	X(bmsr, iterations, 160, 1, 160)               \
	X(bmsr, epsilon, 0.05, 0.001, 1)               \
	X(bmsr, wait_ms, 20, 0, 2000)

enum policy_id {
#define X(symbol, name) POLICY_##symbol,
	POLICIES(X)
#undef X
	POLICY_COUNT
};

enum parameter_id {
#define X(policy, name, fallback, least, most) PARAMETER_##policy##_##name,
	POLICY_PARAMETERS(X)
#undef X
	PARAMETER_COUNT
};

struct parameter_spec {
	enum policy_id policy;
	const char *name;
	double fallback, least, most;
};

struct parameters {
	double values[PARAMETER_COUNT];
};

#define PARAMETER(parameters, policy, name) ((parameters)->values[PARAMETER_##policy##_##name])

extern const char *const policy_names[POLICY_COUNT + 1];
extern const struct parameter_spec parameter_specs[PARAMETER_COUNT];

struct parameters parameters_default(void);

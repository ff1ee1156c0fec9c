/* What every part of the core shares: who this node is, the time, randomness and the outputs. */
#pragma once

#include "common/base/cache.h"
#include "common/config/config.h"
#include "common/ipc/messages.h"
#include "controlplane/core/base/auth.h"
#include "controlplane/core/base/faults.h"
#include "controlplane/core/base/history_query.h"
#include "controlplane/core/base/timers.h"

#define CORE_REFUSALS(X)                                                                       \
	X(control_malformed, "control frame or message that cannot be parsed")                 \
	X(control_bad_key, "control frame without a tag from our key")                         \
	X(control_replayed, "control frame that was accepted before")                          \
	X(control_unverified, "control frame from a sender that has not answered a challenge") \
	X(control_unproven, "control frame without the identity that its sender must have")    \
	X(control_unknown, "control message of a type that this release skips")                \
	X(control_misrouted, "probe, reply or notice that does not fit its route")             \
	X(control_too_big, "control message that does not fit a frame")                        \
	X(handshake_malformed, "handshake that cannot be parsed")                              \
	X(handshake_forged, "handshake that was altered, or made with another key")            \
	X(handshake_stale, "handshake that was seen before, or is no longer awaited")          \
	X(handshake_refused, "handshake with a node that is not accepted, or under `off`")     \
	X(handshake_weak, "handshake that would give less protection than is due")             \
	X(handshake_rate, "handshake above the rate limit")                                    \
	X(end_table_full, "node with which no session could be made")                          \
	X(credential_invalid, "certificate or revocation that our authority did not sign")     \
	X(announcement_unproven, "announcement without the identity that its origin needs")    \
	X(prefix_not_certified, "prefix outside its announcer's certificate")                  \
	X(route_revoked, "request, probe or reply that names a revoked node")                  \
	X(survey_malformed, "survey's question or answer that cannot be parsed")               \
	X(survey_forged, "question or answer without a tag from our key")                      \
	X(survey_unproven, "question or answer from or through a node that is not believed")   \
	X(survey_stale, "question seen before, or answer that is no longer awaited")           \
	X(survey_rate, "question left unanswered by the rate limit")                           \
	X(survey_table_full, "node, link or search left out of a survey")                      \
	X(history_table_full, "minute of a link left out of the history")                      \
	X(credential_table_full, "certificate or revocation not kept")                         \
	X(stranger_table_full, "challenge not sent")                                           \
	X(peer_table_full, "neighbour not accepted")                                           \
	X(announcement_table_full, "announcement not kept")                                    \
	X(prefix_table_full, "prefix, or one of its gateways, not used")                       \
	X(prefix_not_accepted, "prefix from a node that `accept` does not allow")              \
	X(redistribute_table_full, "kernel route not announced, for lack of room")             \
	X(redistribute_not_certified, "kernel route outside this node's certificate")          \
	X(flood_table_full, "request not relayed")                                             \
	X(user_table_full, "source that will get no notices")                                  \
	X(set_table_full, "destination not searched for")                                      \
	X(conflict_table_full, "conflict not listed")                                          \
	X(cache_full, "recent search, notice or route forgotten early")                        \
	X(search_rate, "search put off by the rate limit")                                     \
	X(backup_allowance, "message kept off a backup link that stands by, for its cost")     \
	X(request_rate, "request left off a link by its rate limit")

enum refusal {
#define X(name, help) REFUSED_##name,
	CORE_REFUSALS(X)
#undef X
	REFUSAL_COUNT
};

struct core_counters {
	uint64_t refused[REFUSAL_COUNT];
	uint64_t searches, control_bytes;
};

/* A change of state, for the log and for `braidctl monitor`. */
struct core_event {
	enum log_part part;
	enum log_level level;
	const char *kind; /* NULL: for the log alone */
	uint16_t node;
	uint8_t port; /* or 0 */
	char text[256];
};

struct trust;

struct core_settings {
	uint16_t id;
	struct node_info info;
	const struct policy_config *policy; /* must outlive the core */
	const struct accept_list *accept;   /* so must this, unless it is NULL */
	bool is_border; /* a routing daemon passes our kernel's routes on, so none may be stale */
	bool hides_redistributed; /* from that daemon, whose filters cannot tell them apart */
	struct keyring keys;
	struct trust *trust; /* NULL without an identity. The core adds to it. */
	bool tags_echoes;    /* the data plane can */
	unsigned int mtu;    /* as in struct config */
	enum encryption encryption;
	bool refuse_clear; /* whatever `encryption` says */
	bool has_aes;
	void (*random)(void *buffer, size_t size); /* for keys; unused under ENCRYPTION_OFF */
	uint8_t seed[32];                          /* secret, and new at every start */
	bool debug[PART_COUNT];                    /* whose debug lines `notify` wants */

	/* Neither may call back into the core. `notify` may be NULL. */
	void (*emit)(void *context, const struct msg *msg);
	void (*notify)(void *context, const struct core_event *event);
	/* Adds those that the driver knows of. It may read the core's tables, and may be NULL. */
	void (*find_faults)(void *context, struct faults *faults);
	void *context;

	/*
	 * The report of this node's history that has the ticket, or NULL while there is none. With
	 * a query it begins one. The text lasts until the next call. The hook may be NULL.
	 */
	const char *(*recall)(void *context, uint64_t ticket, const struct history_query *query);
};

struct core_env {
	struct core_settings settings;
	uint16_t id;
	uint64_t instance;           /* in frames: new in every core */
	uint64_t announced_instance; /* core_take_over() keeps this, and `started_us` */
	int64_t now_us, started_us;
	bool synced; /* the data plane has told all that it holds */
	bool stopping;
	uint64_t random, nonces;
	struct core_counters counters;
	void *hook_context; /* the first argument of every part's hooks */
};

void env_init(struct core_env *env, const struct core_settings *settings, int64_t now_us,
	      void *hook_context);
void env_emit(struct core_env *env, const struct msg *msg);
void env_notify(struct core_env *env, struct core_event event, const char *format, ...)
	PRINTF_LIKE(3);

/* As log_debug(), but through `notify`, since the core does no I/O. */
#define env_debug(env, part, ...)                                                              \
	((env)->settings.debug[PART_##part]                                                    \
		 ? env_notify(env, (struct core_event){PART_##part, LEVEL_DEBUG}, __VA_ARGS__) \
		 : (void)0)

/* Counts the refusal. Returns false, so that a check reads `return env_refuse(...)`. */
static inline bool env_refuse(struct core_env *env, enum refusal reason)
{
	env->counters.refused[reason]++;
	return false;
}

static inline void *env_cache_get(struct core_env *env, struct cache cache, uint64_t key,
				  int64_t lasts_us)
{
	return cache_get(cache, key, env->now_us, lasts_us,
			 &env->counters.refused[REFUSED_cache_full]);
}

/* Uniform between `low` and `high` times the interval. */
int64_t env_jitter(struct core_env *env, int64_t interval_us, double low, double high);

enum capability {
	CAPABILITY_SESSIONS = 1,
	CAPABILITY_ECHO_TAGS = 4, /* given in a response: it must be known as soon as the link is */
	CAPABILITY_BONDING = 8,
	CAPABILITY_SURVEY = 16,
	CAPABILITY_BACKUP = 32,
	CAPABILITY_JOINING = 64, /* of pieces */
	CAPABILITY_HOSTS = 128,  /* a released node drops a frame whose host byte is set */
};

/* What this node's hellos and replies say that it can do. */
static inline uint32_t env_capabilities(const struct core_env *env)
{
	return CAPABILITY_SURVEY | CAPABILITY_BONDING | CAPABILITY_BACKUP | CAPABILITY_JOINING |
	       CAPABILITY_HOSTS |
	       (env->settings.encryption != ENCRYPTION_OFF ? CAPABILITY_SESSIONS : 0);
}

static inline bool env_refuses_clear(const struct core_env *env)
{
	return env->settings.encryption == ENCRYPTION_REQUIRE || env->settings.refuse_clear;
}

/* Unpredictable to anyone without the seed. */
uint64_t env_nonce(struct core_env *env);

static inline void due_by(int64_t *due_us, int64_t time_us)
{
	*due_us = MIN(*due_us, time_us);
}

/* When a part must next run. core.c owns the timers, and a part can only bring its own forward. */
struct timer {
	int64_t due_us;
};

static inline void timer_arm(struct timer *timer, int64_t time_us)
{
	due_by(&timer->due_us, time_us);
}

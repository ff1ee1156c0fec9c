/* A node's configuration, as docs/configuration.md describes it. It is read-only once loaded. */
#pragma once

#include "common/base/json_field.h"
#include "common/config/accept.h"
#include "common/config/encryption.h"
#include "common/config/limits.h"
#include "common/config/match.h"
#include "common/config/node_info.h"
#include "common/config/policy_list.h"
#include "common/config/redistribute.h"
#include "common/config/split.h"
#include "common/config/subscribers.h"
#include "common/config/trial.h"
#include "common/config/tunnel.h"
#include "common/config/values.h"
#include "common/wire/wire.h"

#define DEFAULT_RUNTIME_DIR "/run/braid"
#define LIVENESS_TIMEOUT_MS 80
#define STATIC_NEIGHBORS_MAX 16
#define ANNOUNCE_MAX 12000
#define REDISTRIBUTED_MAX \
	32768 /* routes that are followed, whether or not there is room to announce */
#define BACKUP_PREFIXES_MAX 64
#define CHECKS_MAX 16
#define CHECK_ARGUMENTS_MAX 32
#define CHECK_RUNS_MAX 32 /* of one check at a time */

enum port_role {
	ROLE_MESH,
	ROLE_EDGE,
};

enum port_kind {
	PORT_INTERFACE,
	PORT_PCI,
	PORT_VDEV,
	PORT_TUNNEL,
};

struct port_config {
	json_t *json;
	const char *name;
	enum port_role role;
	enum port_kind kind;
	const char *device; /* empty for a tunnel */
	struct tunnel_config tunnel;
	uint64_t rate_bps; /* 0: the port's own speed, unless a link proves slower */
	uint16_t channel;
	bool udp;
	bool radio_hints; /* whether to ask the kernel what a Wi-Fi interface knows */
	bool repair;
	bool backup;
	bool has_mac;
	struct mac mac;
	unsigned int static_count;
	struct static_neighbor {
		uint16_t id;
		struct mac mac;
	} static_neighbors[STATIC_NEIGHBORS_MAX];
};

static inline bool port_is_dpdk_device(const struct port_config *port)
{
	return port->kind == PORT_PCI || port->kind == PORT_VDEV;
}

struct check_config {
	const char *command[CHECK_ARGUMENTS_MAX + 1];
	int64_t interval_us, timeout_us;
	unsigned int failures;
};

struct announce_config {
	struct prefix prefix;
	const struct check_config *check; /* or NULL */
	bool last_resort; /* announced despite its check while no other gateway is healthy */
	bool backup;
	bool shared; /* other nodes are meant to announce it too */
};

struct static_path {
	double weight;
	struct route route;
};

struct rule_config {
	struct match match;
	enum policy_id policy;
	bool has_split; /* else the policy chooses */
	enum split split;
	unsigned int copies;
	struct gateway_list gateways;
	unsigned int path_count;
	struct static_path *paths;
};

struct policy_config {
	struct parameters parameters;
	unsigned int rule_count; /* not counting rules[0], the default */
	struct rule_config *rules;
};

struct config {
	json_t *json; /* owns the strings */
	struct trial trial;
	uint16_t id;
	struct node_info info;
	const char *runtime_dir;
	char *identity_file; /* or NULL */
	bool requires_identities;
	char *key_file;
	enum encryption encryption;

	unsigned int port_count;
	struct port_config ports[PORTS_MAX];

	unsigned int announce_count;
	struct announce_config *announce;
	unsigned int check_count;
	struct check_config checks[CHECKS_MAX];
	struct redistribute_config redistribute;

	struct accept_list *accept; /* NULL: everything */

	struct policy_config policy;
	struct subscriber_list subscribers;

	int64_t echo_interval_us; /* 0: to suit each link's rate */
	int64_t echo_timeout_us;

	unsigned int core_count; /* 0: one worker, which sleeps when idle */
	unsigned int cores[WORKERS_MAX];
	bool hugepages;
	unsigned int mtu;     /* 0: 1500, and as much more as a path carries in a usual frame */
	unsigned int buffers; /* 0: as many as the ports need */

	const char *metrics_address; /* NULL: off */
	uint16_t metrics_port;
	bool status_page;

	struct log_levels log;
};

extern const char *const role_names[];
extern const char *const split_names[];

/* The file, with braid.d. NULL on failure. */
struct config *config_load(const char *file, struct error *error);

/* The same, unless a trial has put another configuration in its place. */
struct config *config_load_in_force(const char *file, struct error *error);

/* Takes the document. `file` names it in errors, and anchors relative paths. */
struct config *config_from_json(const char *file, json_t *json, struct error *error);
void config_free(struct config *config);

/* The first section that differs and that only a restart applies, or NULL. */
const char *config_needs_restart(const struct config *running, const struct config *next);

/* Whether the two differ in `announce` or `redistribute`, and in nothing else. */
bool config_changes_only_prefixes(const struct config *running, const struct config *next);

/* Whether an open port can take the new settings: they differ at most in its rate and peers. */
bool port_config_stays(const struct port_config *running, const struct port_config *next);

/* The `policy` section alone, which may be absent. */
void policy_config_read(struct policy_config *policy, struct field section, uint16_t self);
void policy_config_free(struct policy_config *policy);

void config_read_match(struct match *match, struct field field);

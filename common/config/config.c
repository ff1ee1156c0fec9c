#include "common/config/config.h"

#include "common/base/table.h"
#include "common/config/files.h"
#include "common/config/interface_name.h"

#include <net/if.h>
#include <regex.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>

const char *const role_names[] = {[ROLE_MESH] = "mesh", [ROLE_EDGE] = "edge", NULL};

const char *const encryption_names[] = {
	[ENCRYPTION_OFF] = "off",
	[ENCRYPTION_PREFER] = "prefer",
	[ENCRYPTION_REQUIRE] = "require",
	[ENCRYPTION_AUTHENTICATE] = "authenticate",
	NULL,
};

static const char *const kind_keys[] = {[PORT_INTERFACE] = "interface",
					[PORT_PCI] = "pci",
					[PORT_VDEV] = "vdev",
					[PORT_TUNNEL] = "tunnel"};

static struct mac read_mac(struct field field)
{
	const char *text = field_string(field, 256, NULL);
	struct mac mac = {0};

	if (text != NULL && (!mac_parse(&mac, text) || mac_is_group(&mac)))
		field_fail(field,
			   "\"%s\" is not a unicast MAC address; write it like 02:00:00:00:00:01",
			   text);
	return mac;
}

static bool is_pci_address(const char *text)
{
	regex_t pattern;
	bool matches;

	if (regcomp(&pattern, "^([0-9a-f]{4,8}:)?[0-9a-f]{2}:[0-9a-f]{2}\\.[0-7](,.*)?$",
		    REG_EXTENDED | REG_ICASE | REG_NOSUB) != 0)
		return false;
	matches = regexec(&pattern, text, 0, NULL, 0) == 0;
	regfree(&pattern);
	return matches;
}

/* A name that is too long has usually been pasted with something else. */
static const char *read_interface(struct field field)
{
	const char *name = field_string(field, 1023, ""), *mistake = interface_name_mistake(name);

	if (strlen(name) >= IFNAMSIZ && mistake != NULL)
		field_fail(field, "\"%s\" %s", name, mistake);
	return field_string(field, IFNAMSIZ - 1, "");
}

static void read_tunnel(struct port_config *port, struct field field)
{
	static const char *const needs_ethernet[] = {"mac", "channel", "static_neighbors",
						     "encapsulation", "radio_hints"};
	struct field section = field_member(field, "tunnel"), via = field_member(section, "via");

	tunnel_config_read(&port->tunnel, section);
	port->tunnel.via = via.value != NULL ? read_interface(via) : NULL;
	port->radio_hints = false;
	if (port->role == ROLE_EDGE)
		field_fail(section, "leads to other nodes; give the port \"role\": \"mesh\"");
	for (size_t i = 0; i < ARRAY_SIZE(needs_ethernet); i++)
		if (field_member(field, needs_ethernet[i]).value != NULL)
			field_fail(field_member(field, needs_ethernet[i]),
				   "does not apply to a tunnel; remove it");
}

static void read_device(struct port_config *port, struct field field)
{
	unsigned int given = 0;

	port->device = "";
	for (size_t kind = 0; kind < ARRAY_SIZE(kind_keys); kind++) {
		struct field device = field_member(field, kind_keys[kind]);

		if (device.value == NULL)
			continue;
		given++;
		port->kind = kind;
		if (kind == PORT_TUNNEL)
			continue;
		port->device = kind == PORT_INTERFACE ? read_interface(device)
						      : field_string(device, 1023, "");
		if (kind == PORT_PCI && !is_pci_address(port->device))
			field_fail(device,
				   "\"%s\" is not a PCI address; write it like 0000:03:00.0",
				   port->device);
	}
	if (given != 1)
		field_fail(field,
			   "needs exactly one of \"interface\", \"pci\", \"vdev\" and \"tunnel\"");
}

static void read_static_neighbors(struct port_config *port, struct field list, uint16_t self)
{
	port->static_count = field_array(list, STATIC_NEIGHBORS_MAX);
	for (unsigned int i = 0; i < port->static_count; i++) {
		struct static_neighbor *neighbor = &port->static_neighbors[i];
		struct field item = field_item(list, i);

		field_object(item, NAMES("id", "mac"));
		neighbor->id = field_integer(field_required(item, "id"), 1, NODE_ID_MAX, 0);
		neighbor->mac = read_mac(field_required(item, "mac"));
		if (neighbor->id == self)
			field_fail(field_member(item, "id"),
				   "is this node's own id; give the neighbour's");
		for (unsigned int j = 0; j < i; j++)
			if (port->static_neighbors[j].id == neighbor->id)
				field_fail(item, "repeats node %u; list it once", neighbor->id);
	}
}

static void read_port(struct port_config *port, struct field field, uint16_t self)
{
	static const char *const mesh_only[] = {"rate_mbps",     "channel",     "static_neighbors",
						"encapsulation", "radio_hints", "repair",
						"backup"};
	struct field mac = field_member(field, "mac");

	field_object(field, NAMES("name", "role", "interface", "pci", "vdev", "tunnel", "rate_mbps",
				  "channel", "mac", "static_neighbors", "encapsulation",
				  "radio_hints", "repair", "backup"));
	port->json = field.value;
	port->name = field_string(field_required(field, "name"), PORT_NAME_SIZE - 1, "");
	port->role = field_choice(field_required(field, "role"), role_names, ROLE_MESH);
	read_device(port, field);
	port->rate_bps = config_read_rate(field_member(field, "rate_mbps"));
	port->channel = field_integer(field_member(field, "channel"), 1, UINT16_MAX, 0);
	port->udp = field_choice(field_member(field, "encapsulation"), NAMES("ethernet", "udp"),
				 0) == 1;
	port->radio_hints = field_boolean(field_member(field, "radio_hints"), true);
	port->repair = field_boolean(field_member(field, "repair"), true);
	port->backup = field_boolean(field_member(field, "backup"), false);
	port->has_mac = mac.value != NULL;
	port->mac = read_mac(mac);
	if (port->has_mac && port->kind == PORT_INTERFACE)
		field_fail(mac,
			   "an interface keeps its own address; set it with `ip link` instead");
	read_static_neighbors(port, field_member(field, "static_neighbors"), self);
	if (port->kind == PORT_TUNNEL)
		read_tunnel(port, field);
	for (size_t i = 0; i < ARRAY_SIZE(mesh_only) && port->role == ROLE_EDGE; i++)
		if (field_member(field, mesh_only[i]).value != NULL)
			field_fail(field_member(field, mesh_only[i]),
				   "applies to mesh ports only; remove it");
}

static bool same_device(const struct port_config *a, const struct port_config *b)
{
	size_t length = strcspn(a->device, ",");

	return a->kind == b->kind && a->kind != PORT_TUNNEL && length == strcspn(b->device, ",") &&
	       strncmp(a->device, b->device, length) == 0;
}

static void read_ports(struct config *config, struct field list)
{
	bool has_mesh_port = false;

	config->port_count = field_array(list, PORTS_MAX);
	for (unsigned int i = 0; i < config->port_count; i++) {
		struct port_config *port = &config->ports[i];
		struct field item = field_item(list, i);

		read_port(port, item, config->id);
		has_mesh_port |= port->role == ROLE_MESH;
		for (unsigned int j = 0; j < i; j++) {
			if (strcmp(port->name, config->ports[j].name) == 0)
				field_fail(field_member(item, "name"),
					   "\"%s\" is also the name of ports[%u]; rename one",
					   port->name, j);
			if (tunnel_configs_clash(&port->tunnel, &config->ports[j].tunnel))
				field_fail(field_member(field_member(item, "tunnel"), "listen"),
					   "%u is also used by ports[%u]; choose another UDP port",
					   port->tunnel.listen, j);
			if (same_device(port, &config->ports[j]))
				field_fail(field_member(item, kind_keys[port->kind]),
					   "\"%s\" is also used by ports[%u]; remove one",
					   port->device, j);
		}
	}
	if (!has_mesh_port)
		field_fail(list, "has no mesh port; add one with \"role\": \"mesh\"");
}

/* Prefixes that name the same check share one run of it. */
static const struct check_config *read_check(struct config *config, struct field field,
					     json_t **seen)
{
	struct field command = field_member(field, "command");
	struct check_config *check;
	size_t arguments;

	if (!field_object(field, NAMES("command", "interval_ms", "timeout_ms", "failures")))
		return NULL;
	for (unsigned int i = 0; i < config->check_count; i++)
		if (json_equal(seen[i], field.value))
			return &config->checks[i];
	if (config->check_count == CHECKS_MAX) {
		field_fail(field, "more than %d different checks", CHECKS_MAX);
		return NULL;
	}
	seen[config->check_count] = field.value;
	check = &config->checks[config->check_count++];
	arguments = field_array(command, CHECK_ARGUMENTS_MAX);
	if (arguments == 0)
		field_fail(command, "needs a program and its arguments, like [\"ping\", \"-c1\", "
				    "\"192.0.2.1\"]");
	for (size_t i = 0; i < arguments; i++)
		check->command[i] = field_string(field_item(command, i), 4095, "");
	check->interval_us =
		MSEC * field_integer(field_member(field, "interval_ms"), 100, 600000, 1000);
	/* As long as ping waits for an answer. */
	check->timeout_us = MSEC * field_integer(field_member(field, "timeout_ms"), 100, 600000,
						 MAX(10000, check->interval_us / MSEC));
	check->failures = field_integer(field_member(field, "failures"), 1, 100, 3);
	return check;
}

static void read_announce(struct config *config, struct field list)
{
	struct table prefixes = TABLE_OF(struct announce_config, prefix, ANNOUNCE_MAX);
	json_t *checks[CHECKS_MAX] = {0};
	unsigned int backups = 0;

	config->announce_count = field_array(list, ANNOUNCE_MAX);
	config->announce = xcalloc(config->announce_count, sizeof(*config->announce));
	for (unsigned int i = 0; i < config->announce_count; i++) {
		struct announce_config *announce = &config->announce[i];
		struct field item = field_item(list, i);
		struct field last_resort = field_member(item, "last_resort");
		struct field backup = field_member(item, "backup");

		if (json_is_object(item.value)) {
			field_object(item,
				     NAMES("prefix", "check", "last_resort", "backup", "shared"));
			announce->shared = field_boolean(field_member(item, "shared"), false);
			announce->check = read_check(config, field_member(item, "check"), checks);
			item = field_required(item, "prefix");
		}
		announce->prefix = config_read_prefix(item);
		announce->last_resort = field_boolean(last_resort, announce->prefix.length == 0);
		announce->backup = field_boolean(backup, false);
		backups += announce->backup;
		if (backups > BACKUP_PREFIXES_MAX)
			field_fail(backup, "more than %d prefixes are backups; announce wider ones",
				   BACKUP_PREFIXES_MAX);
		if (table_find(&prefixes, &announce->prefix) != NULL)
			field_fail(item, "is announced twice; list it once");
		table_get(&prefixes, &announce->prefix);
	}
	table_clear(&prefixes);
}

static void read_liveness(struct config *config, struct field section)
{
	struct field timeout = field_member(section, "timeout_ms");

	field_object(section, NAMES("interval_ms", "timeout_ms"));
	config->echo_interval_us =
		(int64_t)(MSEC * field_number(field_member(section, "interval_ms"), 1, 1000, 0));
	config->echo_timeout_us =
		(int64_t)(MSEC * field_number(timeout, 4, 60000, LIVENESS_TIMEOUT_MS));
}

static void read_dataplane(struct config *config, struct field section)
{
	struct field cores = field_member(section, "cores");

	field_object(section, NAMES("cores", "hugepages", "buffers"));
	config->buffers = field_integer(field_member(section, "buffers"), 4096, 1 << 22, 0);
	config->hugepages = field_boolean(field_member(section, "hugepages"), false);
	config->core_count = field_array(cores, WORKERS_MAX);
	for (unsigned int i = 0; i < config->core_count; i++) {
		config->cores[i] = field_integer(field_item(cores, i), 0, CPU_SETSIZE - 1, 0);
		for (unsigned int j = 0; j < i; j++)
			if (config->cores[j] == config->cores[i])
				field_fail(field_item(cores, i), "repeats core %u; list it once",
					   config->cores[i]);
	}
}

static void read_metrics(struct config *config, struct field section)
{
	struct field address = field_member(section, "address");
	struct prefix parsed;

	if (!field_object(section, NAMES("address", "port", "status_page")))
		return;
	config->status_page = field_boolean(field_member(section, "status_page"), false);
	config->metrics_address = field_string(address, 64, "127.0.0.1");
	config->metrics_port = field_integer(field_member(section, "port"), 1, UINT16_MAX, 9773);
	if (strchr(config->metrics_address, '/') != NULL ||
	    prefix_parse(&parsed, config->metrics_address) != PREFIX_OK)
		field_fail(address, "\"%s\" is not an IP address; write it like 127.0.0.1 or ::1",
			   config->metrics_address);
}

static enum log_level read_level(struct field field)
{
	return field.value != NULL ? LEVEL_ERROR + field_choice(field, log_level_names, 0)
				   : LEVEL_UNSET;
}

static void read_log(struct log_levels *levels, struct field section)
{
	struct field parts = field_member(section, "parts");

	field_object(section, NAMES("level", "parts"));
	levels->general = read_level(field_member(section, "level"));
	field_object(parts, log_part_names);
	for (int part = 0; part < PART_COUNT; part++)
		levels->parts[part] = read_level(field_member(parts, log_part_names[part]));
}

static void read_identity(struct config *config, const char *file, struct field security)
{
	const char *identity = field_string(field_member(security, "identity_file"), 1023, NULL);
	struct field identities = field_member(security, "identities");

	config->identity_file = identity != NULL ? path_beside(file, identity) : NULL;
	config->requires_identities = field_choice(identities, NAMES("prefer", "require"), 0) == 1;
	if (!config->requires_identities)
		return;
	if (identity == NULL)
		field_fail(identities, "\"require\" needs security.identity_file; make one with "
				       "`braidctl authority issue`");
	if (field_member(security, "encryption").value != NULL &&
	    config->encryption == ENCRYPTION_OFF)
		field_fail(identities, "\"require\" cannot check who sent a packet while "
				       "encryption is \"off\"; use \"authenticate\"");
}

/* Takes the JSON. */
static struct config *read_config(struct document *document, json_t *json)
{
	const char *file = document->file;
	struct field root = field_root(document, json), section;
	struct config *config = xcalloc(1, sizeof(*config));

	config->json = json;
	field_object(root, NAMES("node", "runtime_dir", "security", "ports", "announce", "accept",
				 "policy", "liveness", "dataplane", "metrics", "log", "mtu",
				 "subscribers", "redistribute"));

	section = field_required(root, "node");
	field_object(section, NAMES("id", "name", "location"));
	config->id = field_integer(field_required(section, "id"), 1, NODE_ID_MAX, 0);
	config->info = node_info_from_config(section);
	/* Leaves room for a socket's name in a struct sockaddr_un. */
	config->runtime_dir =
		field_string(field_member(root, "runtime_dir"), 90, DEFAULT_RUNTIME_DIR);
	config->mtu = field_integer(field_member(root, "mtu"), IPV6_MIN_MTU, HOST_MTU_MAX, 0);

	section = field_required(root, "security");
	field_object(section, NAMES("key_file", "encryption", "identity_file", "identities"));
	config->key_file =
		path_beside(file, field_string(field_required(section, "key_file"), 1023, ""));
	config->encryption = field_choice(field_member(section, "encryption"), encryption_names,
					  ENCRYPTION_PREFER);
	read_identity(config, file, section);

	read_ports(config, field_required(root, "ports"));
	read_announce(config, field_member(root, "announce"));
	redistribute_config_read(&config->redistribute, field_member(root, "redistribute"));
	config->accept = accept_list_read(field_member(root, "accept"));
	policy_config_read(&config->policy, field_member(root, "policy"), config->id);
	subscriber_list_read(&config->subscribers, field_member(root, "subscribers"));
	read_liveness(config, field_member(root, "liveness"));
	read_dataplane(config, field_member(root, "dataplane"));
	read_metrics(config, field_member(root, "metrics"));
	read_log(&config->log, field_member(root, "log"));
	if (!document->failed)
		return config;
	config_free(config);
	return NULL;
}

struct config *config_from_json(const char *file, json_t *json, struct error *error)
{
	return read_config(&(struct document){.file = file, .error = error}, json);
}

struct config *config_load(const char *file, struct error *error)
{
	struct document document = {.file = file, .error = error};
	json_t *json = config_files_load(&document);
	struct config *config = json != NULL ? read_config(&document, json) : NULL;

	json_decref(document.origins);
	return config;
}

struct config *config_load_in_force(const char *file, struct error *error)
{
	struct trial trial;
	json_t *instead = trial_overrides(file, &trial);
	struct config *config;

	if (instead == NULL)
		return config_load(file, error);
	config = config_from_json(file, instead, error);
	if (config != NULL)
		config->trial = trial;
	return config;
}

void config_free(struct config *config)
{
	if (config == NULL)
		return;
	policy_config_free(&config->policy);
	accept_list_free(config->accept);
	subscriber_list_free(&config->subscribers);
	json_decref(config->json);
	free(config->announce);
	free(config->key_file);
	free(config->identity_file);
	free(config);
}

/* Whether they are equal, but for these members. */
static bool same_but(json_t *a, json_t *b, const char *const *members)
{
	json_t *first = json_copy(a), *second = json_copy(b);
	bool same;

	for (; *members != NULL; members++) {
		json_object_del(first, *members);
		json_object_del(second, *members);
	}
	same = first == second || json_equal(first, second);
	json_decref(first);
	json_decref(second);
	return same;
}

const char *config_needs_restart(const struct config *running, const struct config *next)
{
	static const char *const fixed[] = {"node",      "runtime_dir", "liveness",
					    "dataplane", "metrics",     "mtu"};

	for (size_t i = 0; i < ARRAY_SIZE(fixed); i++)
		if (!same_but(json_object_get(running->json, fixed[i]),
			      json_object_get(next->json, fixed[i]), NAMES("name", "location")))
			return fixed[i];
	return NULL;
}

bool config_changes_only_prefixes(const struct config *running, const struct config *next)
{
	return same_but(running->json, next->json, NAMES("announce", "redistribute")) &&
	       !json_equal(running->json, next->json);
}

bool port_config_stays(const struct port_config *running, const struct port_config *next)
{
	return same_but(running->json, next->json, NAMES("rate_mbps", "tunnel")) &&
	       same_but(json_object_get(running->json, "tunnel"),
			json_object_get(next->json, "tunnel"), NAMES("peers"));
}

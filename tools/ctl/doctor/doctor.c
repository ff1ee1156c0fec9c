#include "tools/ctl/doctor/doctor.h"

#include "common/base/hugepages.h"
#include "common/base/interface.h"
#include "common/config/port_fault.h"
#include "common/config/warnings.h"
#include "common/link/load.h"
#include "common/wire/bond.h"
#include "common/wire/seal.h"
#include "tools/ctl/doctor/doctor_access.h"
#include "tools/ctl/doctor/doctor_bypass.h"
#include "tools/ctl/doctor/doctor_changes.h"
#include "tools/ctl/doctor/doctor_mesh.h"
#include "tools/ctl/doctor/doctor_tunnel.h"
#include "tools/ctl/doctor/findings.h"

#include <math.h>
#include <stdlib.h>
#include <sys/statvfs.h>
#include <unistd.h>

/* What a host's packet gains on an eight-hop path, sealed and bonded. */
#define HEADERS_BYTES (WIRE_HEADER_SIZE(8) + SEAL_OVERHEAD + sizeof(struct wire_bond))

/* Planes of different releases do not attach to each other. */
#define RESTART_BOTH "if braid has been upgraded, restart braid-dataplane and braid-controlplane"

/* `fault` reads "finding: remedy". `port` may be NULL. */
static void find_fault(json_t *findings, const char *level, const char *port, const char *fault)
{
	const char *remedy = fault + strlen(fault);

	for (const char *colon = fault; (colon = strstr(colon, ": ")) != NULL; colon++)
		remedy = colon;
	find(findings, level, json_string(*remedy != '\0' ? remedy + 2 : "see the node's log"),
	     "%s%s%s%.*s", port != NULL ? "port " : "", port != NULL ? port : "",
	     port != NULL ? ": " : "", (int)(remedy - fault), fault);
}

static void check_settings(json_t *findings, const struct config *config)
{
	json_t *warnings = config_warnings(config), *warning;
	size_t i;

	json_array_foreach(warnings, i, warning)
		find(findings, ADVICE, json_string("correct the configuration"), "%s",
		     json_string_value(warning));
	json_decref(warnings);
}

static void check_interface(json_t *findings, const struct port_config *port, unsigned int host_mtu)
{
	const unsigned int wanted = host_mtu + HEADERS_BYTES + (port->udp ? UDP_IPV6_OVERHEAD : 0);
	const char *name = port->device;
	struct interface interface;

	if (!interface_query(name, &interface))
		return;
	if (interface.up && !interface.carrier)
		find(findings, PROBLEM, json_string("check the cable or the radio"),
		     "port %s: %s has no carrier", port->name, name);
	if (port->role == ROLE_MESH && interface.mtu < wanted)
		find(findings, ADVICE,
		     json_sprintf("ip link set %s mtu %u, at both ends, if the link carries that",
				  name, wanted),
		     "port %s: with an MTU of %u, packets of %u bytes may have to be split",
		     port->name, interface.mtu, host_mtu);
}

/* The row of a `show` table that has this text under `key`, or NULL. */
static const json_t *row_with(const json_t *table, const char *key, const char *text)
{
	const json_t *row;
	size_t i;

	json_array_foreach(table, i, row) {
		const char *value = json_string_value(json_object_get(row, key));

		if (value != NULL && strcmp(value, text) == 0)
			return row;
	}
	return NULL;
}

/* Load would correct such a rate, but a policy may never put any on so slow a link. */
static void check_radio(json_t *findings, const struct port_config *port, const json_t *neighbors)
{
	const json_t *row;
	size_t i;

	json_array_foreach(neighbors, i, row) {
		const char *name = json_string_value(json_object_get(row, "port"));
		long kbps = lround(1e3 * json_number_value(json_object_get(row, "rate_mbps")));

		if (name == NULL || strcmp(name, port->name) != 0 ||
		    (uint64_t)kbps * 1000 == port->rate_bps)
			continue;
		if (kbps == lround(MAC_EFFICIENCY * 1000) || kbps == lround(MAC_EFFICIENCY * 6000))
			find(findings, ADVICE,
			     json_string("if the link is faster, set the port's rate_mbps, and its "
					 "radio_hints to false"),
			     "port %s: the link to node %lld is priced at a radio's lowest rate, "
			     "which some drivers report when they know none",
			     port->name, json_integer_value(json_object_get(row, "id")));
	}
}

static void check_fitness(json_t *findings, const struct port_config *port, const json_t *links)
{
	const json_t *row;
	size_t i;

	json_array_foreach(links, i, row)
		if (strcmp(text_at(row, "port"), port->name) == 0 &&
		    text_at(row, "unfit")[0] != '\0')
			find(findings, PROBLEM,
			     json_string("check the radio, the cable or the carrier; meanwhile "
					 "traffic takes a backup, if there is one"),
			     "port %s: the link to node %lld %s", port->name,
			     json_integer_value(json_object_get(row, "id")), text_at(row, "unfit"));
}

/* What only the running node knows. `state` holds its answers to `show`. */
static void check_running_port(json_t *findings, const struct port_config *port,
			       const json_t *state)
{
	const json_t *row = row_with(json_object_get(state, "ports"), "name", port->name);
	const char *fault = json_string_value(json_object_get(row, "fault"));
	const char *port_state = json_string_value(json_object_get(row, "state"));
	double errors = json_number_value(json_object_get(row, "tx_errors"));

	if (port_state == NULL)
		return;
	if (fault != NULL)
		find_fault(findings, PROBLEM, port->name, fault);
	else if (strcmp(port_state, "down") == 0 && port_is_dpdk_device(port))
		find(findings, PROBLEM, json_string("check the cable or the radio"),
		     "port %s has no carrier", port->name);
	else if (strcmp(port_state, "up") == 0 && port->role == ROLE_MESH &&
		 port->tunnel.listen == 0 &&
		 row_with(json_object_get(state, "neighbors"), "port", port->name) == NULL)
		find(findings, ADVICE,
		     json_string("check that the other end runs braid, with the same key, VLAN and "
				 "encapsulation, and accepts this node's identity"),
		     "port %s is up, and hears no neighbour", port->name);
	check_fitness(findings, port, json_object_get(state, "links"));
	if (port->radio_hints)
		check_radio(findings, port, json_object_get(state, "neighbors"));
	/* A few sends fail whenever a link goes down. */
	if (errors >= 100 && errors > 0.01 * json_number_value(json_object_get(row, "tx_packets")))
		find(findings, ADVICE,
		     json_string(
			     "see the data plane's log for the cause, and `dmesg` for the "
			     "driver's; this is listed until they are under 1% of all its sends"),
		     "port %s: %.0f of its sends have failed", port->name, errors);
}

/* The running node's answers to `show`, in one object, which is empty if it gives none. */
static json_t *ask_node(json_t *findings, const struct invocation *call,
			const struct config *config)
{
	static const char *const subjects[] = {"node",   "ports",    "neighbors",
					       "routes", "sessions", "links"};
	int socket = service_connect(config->runtime_dir, CONTROL_SOCKET);
	json_t *state = json_object();
	const char *fault;

	if (socket >= 0)
		close(socket);
	for (size_t i = 0; i < ARRAY_SIZE(subjects); i++) {
		struct error error;
		json_t *answer = client_try(
			call, json_pack("{ss ss}", "command", "show", "subject", subjects[i]),
			&error);

		if (answer == NULL && strstr(error.text, "is not known") != NULL) {
			find(findings, PROBLEM, json_string(RESTART_BOTH),
			     "the running control plane is too old for `show %s`", subjects[i]);
			break;
		}
		/* It is no fault that a node has not been started yet. */
		if (answer == NULL) {
			find_fault(findings, socket >= 0 ? PROBLEM : ADVICE, NULL, error.text);
			break;
		}
		json_object_update_new(state, answer);
	}
	for (const char *const *key = NAMES("metrics_fault", "ports_fault"); *key != NULL; key++)
		if ((fault = json_string_value(json_object_get(state, *key))) != NULL)
			find_fault(findings, PROBLEM, NULL, fault);
	if (json_array_size(json_object_get(state, "conflicts")) > 0)
		find(findings, PROBLEM,
		     json_string("`braidctl show node` has each, with its remedy; a minute after "
				 "it ends, or after `braidctl reload`, it is no longer listed"),
		     "the node is in conflict with another, or hears itself");
	return state;
}

static void check_dataplane(json_t *findings, const struct config *config)
{
	if (config->hugepages && hugepages_total_mb() < HUGEPAGES_LEAST_MB)
		find(findings, PROBLEM,
		     json_sprintf("sysctl vm.nr_hugepages=%lu, and keep that in /etc/sysctl.d",
				  hugepages_for_mb(2UL * HUGEPAGES_LEAST_MB)),
		     "dataplane.hugepages is on, and only %lu MB of them are reserved",
		     hugepages_total_mb());
	for (unsigned int i = 0; i < config->core_count; i++)
		if (config->cores[i] >= sysconf(_SC_NPROCESSORS_CONF))
			find(findings, PROBLEM, json_string("list only this machine's cores"),
			     "dataplane.cores: there is no core %u", config->cores[i]);
	if (access("/dev/net/tun", F_OK) < 0)
		find(findings, PROBLEM, json_string("modprobe tun"),
		     "there is no /dev/net/tun, so braid0 cannot be made");
}

static void check_forwarding_on(json_t *findings, const char *interface)
{
	char path[64];

	snprintf(path, sizeof(path), "ipv4/conf/%s/forwarding", interface);
	if (sysctl_get(path) == 0)
		find(findings, PROBLEM, json_sprintf("sysctl net/%s=1", path),
		     "IPv4 forwarding is off on %s, so what arrives there goes no further",
		     interface);
}

/* The data plane switches it on as it starts, and at a reload. */
static void check_forwarding(json_t *findings, const struct config *config, bool is_running)
{
	const char *level = is_running ? PROBLEM : ADVICE,
		   *first = is_running ? "" : "start braid-dataplane, which switches it on; or ";

	if (sysctl_get("ipv6/conf/all/forwarding") == 0)
		find(findings, level,
		     json_sprintf("%ssysctl net.ipv6.conf.all.forwarding=1; an uplink that needs "
				  "router advertisements then needs accept_ra=2",
				  first),
		     "IPv6 forwarding is off, so the kernel will not serve hosts");
	if (sysctl_get("ipv4/ip_forward") == 0) {
		find(findings, level, json_sprintf("%ssysctl net.ipv4.ip_forward=1", first),
		     "IPv4 forwarding is off, so the kernel will not serve hosts");
		return;
	}
	check_forwarding_on(findings, "braid0");
	for (unsigned int i = 0; i < config->port_count; i++)
		if (config->ports[i].role == ROLE_EDGE && config->ports[i].kind == PORT_INTERFACE)
			check_forwarding_on(findings, config->ports[i].device);
}

static void check_room(json_t *findings, const char *directory)
{
	struct statvfs system;

	if (statvfs(directory, &system) == 0 && system.f_blocks > 0 && system.f_bavail == 0)
		find(findings, PROBLEM, json_string("make room there, and restart braid-dataplane"),
		     "the file system of %s is full, so a restart forgets the gateways of new "
		     "flows",
		     directory);
}

static void check_mesh(json_t *findings, const struct invocation *call, const struct config *config,
		       const json_t *state)
{
	struct error error;
	json_t *graph = client_try(call, json_pack("{ss}", "command", "survey"), &error);

	if (graph == NULL)
		find(findings, ADVICE, json_string(RESTART_BOTH),
		     "the mesh cannot be surveyed (%s)", error.text);
	doctor_check_mesh(findings, config, state, graph);
	json_decref(graph);
}

static void examine(json_t *findings, const struct invocation *call, const struct config *config)
{
	json_t *state = ask_node(findings, call, config);
	struct error error;
	bool has_edge = false;

	check_settings(findings, config);
	doctor_check_changes(findings, call->config_file, config, state);
	doctor_check_access(findings, config, call->config_file);
	for (const struct port_config *port = config->ports;
	     port < config->ports + config->port_count; port++) {
		has_edge |= port->role == ROLE_EDGE;
		if (port_find_fault(config, port, &error) != PORT_SOUND)
			find_fault(findings, PROBLEM, port->name, error.text);
		else
			check_running_port(findings, port, state);
		if (port->kind == PORT_INTERFACE)
			check_interface(findings, port,
					config->mtu != 0 ? config->mtu : HOST_MTU_DEFAULT);
		if (port->kind == PORT_TUNNEL)
			doctor_check_tunnel(findings, port, state);
		if (port->role == ROLE_MESH && port->rate_bps == 0 && port->tunnel.listen == 0)
			find(findings, ADVICE,
			     json_string(
				     "set its rate_mbps, unless the link is as fast as the port"),
			     "port %s has no rate, so it is neither shaped nor priced by what its "
			     "link carries",
			     port->name);
	}
	check_dataplane(findings, config);
	check_room(findings, config->runtime_dir);
	if (has_edge || config->announce_count > 0 || config->redistribute.count > 0)
		check_forwarding(findings, config, json_object_get(state, "routes") != NULL);
	doctor_check_bypass(findings, config);
	if (json_object_get(state, "routes") != NULL)
		check_mesh(findings, call, config, state);
	json_decref(state);
}

int command_doctor(const struct invocation *call)
{
	json_t *findings = json_array(), *report = json_pack("{so}", "findings", findings), *item;
	struct error error;
	struct config *config = config_load_in_force(call->config_file, &error);
	size_t problems = 0, i;

	if (config != NULL)
		examine(findings, call, config);
	else
		find(findings, PROBLEM,
		     json_string("correct the file, or write one with `braidctl init`"), "%s",
		     error.text);
	json_array_foreach(findings, i, item) {
		const char *level = json_string_value(json_object_get(item, "level"));

		problems += strcmp(level, PROBLEM) == 0;
		if (!call->json)
			printf("%s: %s\n  remedy: %s\n", level,
			       json_string_value(json_object_get(item, "finding")),
			       json_string_value(json_object_get(item, "remedy")));
	}
	if (call->json)
		render_json(report);
	else
		printf("%zu problem%s found.\n", problems, problems == 1 ? "" : "s");
	json_decref(report);
	config_free(config);
	return problems == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}

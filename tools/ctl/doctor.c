/* Checks a box against its configuration, and gives the remedy for each finding. */
#include "common/base/hugepages.h"
#include "common/base/interface.h"
#include "controlplane/daemon/keyfile.h"
#include "tools/ctl/ctl.h"

#include <nftables/libnftables.h>
#include <stdarg.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

/* A 1500-byte packet behind the header of an eight-hop path. */
#define ROOMY_MTU (1500 + WIRE_HEADER_SIZE(8))
#define IPV6_LEAST_MTU (1280 + WIRE_HEADER_SIZE(8))

#define PROBLEM "problem"
#define ADVICE "advice"

static void find(json_t *findings, const char *level, json_t *remedy, const char *format, ...)
	PRINTF_LIKE(4);

static void find(json_t *findings, const char *level, json_t *remedy, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	json_array_append_new(findings, json_pack("{ss so? so?}", "level", level, "finding",
						  json_vsprintf(format, args), "remedy", remedy));
	va_end(args);
}

static void check_key(json_t *findings, const char *file)
{
	struct keyring keyring;
	struct error error;
	struct stat status;

	if (keyfile_load(file, &keyring, &error) < 0)
		find(findings, PROBLEM, json_sprintf("put the mesh's key in %s", file), "%s",
		     error.text);
	else if (stat(file, &status) == 0 && (status.st_mode & (S_IRWXO | S_IWGRP)))
		find(findings, PROBLEM, json_sprintf("chmod 640 %s", file),
		     "other users can read or change the key in %s", file);
	else if (keyring.count > 1)
		find(findings, ADVICE,
		     json_string("remove the old key once every node has the new one"),
		     "%s holds two keys", file);
}

static void check_interface(json_t *findings, const struct port_config *port)
{
	unsigned int overhead = port->udp ? WIRE_UDP_OVERHEAD : 0, wanted = ROOMY_MTU + overhead;
	const char *name = port->device;
	struct interface interface;

	if (!interface_query(name, &interface)) {
		find(findings, PROBLEM, json_string("check the name with `ip link`"),
		     "port %s: there is no interface %s", port->name, name);
		return;
	}
	if (!interface.ethernet)
		find(findings, PROBLEM, json_string("name an Ethernet interface"),
		     "port %s: %s is not Ethernet", port->name, name);
	if (!interface.up)
		find(findings, PROBLEM, json_sprintf("ip link set %s up", name),
		     "port %s: %s is down", port->name, name);
	else if (!interface.carrier)
		find(findings, PROBLEM, json_string("check the cable or the radio"),
		     "port %s: %s has no carrier", port->name, name);
	if (port->role == ROLE_MESH && interface.mtu < wanted)
		find(findings, interface.mtu < IPV6_LEAST_MTU + overhead ? PROBLEM : ADVICE,
		     json_sprintf("ip link set %s mtu %u, at both ends, if the link carries that",
				  name, wanted),
		     "port %s: with an MTU of %u, hosts must send less than 1500 bytes", port->name,
		     interface.mtu);
}

static void check_pci(json_t *findings, const struct port_config *port)
{
	int length = (int)strcspn(port->device, ",");
	char path[128], driver[PATH_MAX] = "";
	const char *name;

	snprintf(path, sizeof(path), "/sys/bus/pci/devices/%s%.*s", length == 7 ? "0000:" : "",
		 length, port->device);
	if (access(path, F_OK) < 0) {
		find(findings, PROBLEM, json_string("check the address with `lspci -D`"),
		     "port %s: there is no PCI device %.*s", port->name, length, port->device);
		return;
	}
	snprintf(path + strlen(path), sizeof(path) - strlen(path), "/driver");
	name = readlink(path, driver, sizeof(driver) - 1) > 0 ? basename(driver) : "no driver";
	/* Mellanox cards keep their kernel driver. */
	if (strcmp(name, "vfio-pci") != 0 && strstr(name, "uio") == NULL &&
	    strncmp(name, "mlx", 3) != 0)
		find(findings, PROBLEM,
		     json_sprintf("modprobe vfio-pci && dpdk-devbind.py -b vfio-pci %.*s", length,
				  port->device),
		     "port %s: its device is bound to %s, which DPDK cannot use", port->name, name);
}

static void check_dataplane(json_t *findings, const struct config *config)
{
	if (config->hugepages && hugepages_total_mb() < HUGEPAGES_LEAST_MB)
		find(findings, PROBLEM,
		     json_sprintf("sysctl vm.nr_hugepages=%d, and keep that in /etc/sysctl.d",
				  HUGEPAGES_LEAST_MB),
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

static void check_forwarding(json_t *findings)
{
	if (sysctl_get("ipv4/ip_forward") == 0)
		find(findings, ADVICE,
		     json_string("the data plane switches it on as it starts; or sysctl "
				 "net.ipv4.ip_forward=1"),
		     "IPv4 forwarding is off, so the kernel will not serve hosts");
	if (sysctl_get("ipv6/conf/all/forwarding") == 0)
		find(findings, ADVICE,
		     json_string("the data plane switches it on as it starts; an uplink that needs "
				 "router advertisements then needs accept_ra=2"),
		     "IPv6 forwarding is off, so the kernel will not serve hosts");
}

/* Rules made with iptables are here too, since Debian's iptables writes them to nftables. */
static void check_netfilter(json_t *findings, const struct config *config)
{
	struct nft_ctx *nft = nft_ctx_new(NFT_CTX_DEFAULT);
	const char *rules;

	nft_ctx_buffer_output(nft);
	nft_ctx_buffer_error(nft);
	if (nft_run_cmd_from_buffer(nft, "list ruleset") != 0)
		find(findings, ADVICE, json_string("run braidctl doctor as root"),
		     "the firewall's rules cannot be read");
	rules = nft_ctx_get_output_buffer(nft);
	for (const struct port_config *port = config->ports;
	     port < config->ports + config->port_count; port++) {
		char quoted[64];
		bool named;

		snprintf(quoted, sizeof(quoted), "\"%s\"", port->device);
		named = port->kind == PORT_INTERFACE && strstr(rules, quoted) != NULL;
		if (port->role == ROLE_EDGE && (named || strstr(rules, "hook forward") != NULL ||
						strstr(rules, "hook postrouting") != NULL ||
						strstr(rules, "hook prerouting") != NULL))
			find(findings, named ? PROBLEM : ADVICE,
			     json_string("if its traffic needs those rules, remove the port from "
					 "\"ports\"; braid0 then serves it"),
			     "port %s: its mesh traffic bypasses the NAT and firewall rules %s",
			     port->name, named ? "that name it" : "of this box");
	}
	nft_ctx_free(nft);
}

static void examine(json_t *findings, const struct config *config)
{
	bool has_edge = false;

	check_key(findings, config->key_file);
	for (const struct port_config *port = config->ports;
	     port < config->ports + config->port_count; port++) {
		has_edge |= port->role == ROLE_EDGE;
		if (port->kind == PORT_INTERFACE)
			check_interface(findings, port);
		if (port->kind == PORT_PCI)
			check_pci(findings, port);
		if (port->role == ROLE_MESH && port->rate_bps == 0)
			find(findings, ADVICE,
			     json_string(
				     "set its rate_mbps, unless the link is as fast as the port"),
			     "port %s has no rate, so it is neither shaped nor priced by what its "
			     "link carries",
			     port->name);
	}
	check_dataplane(findings, config);
	if (has_edge || config->announce_count > 0)
		check_forwarding(findings);
	if (has_edge)
		check_netfilter(findings, config);
}

int command_doctor(const struct invocation *call)
{
	json_t *findings = json_array(), *report = json_pack("{so}", "findings", findings), *item;
	struct error error;
	struct config *config = config_load(call->config_file, &error);
	size_t problems = 0, i;

	if (config != NULL)
		examine(findings, config);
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

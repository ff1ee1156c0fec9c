#include "tools/ctl/doctor/doctor_bypass.h"

#include "common/config/interface_name.h"
#include "common/kernel/netlink.h"
#include "tools/ctl/doctor/findings.h"

#include <linux/pkt_sched.h>
#include <net/if.h>
#include <nftables/libnftables.h>
#include <stdlib.h>

#define LEAVE_IT_TO_THE_KERNEL \
	"remove the port from \"ports\", and leave its interface to the kernel"

struct visit {
	json_t *findings;
	const struct config *config;
};

/* Whether a forward chain drops by default, or has a rule that holds for any interface. */
static bool filters_all(const char *rules)
{
	char *text = strdup(rules), *rest = text;
	bool in_chain = false, found = false;

	for (const char *line; !found && (line = strsep(&rest, "\n")) != NULL;) {
		if (strstr(line, "hook forward") != NULL) {
			in_chain = true;
			found = strstr(line, "policy drop") != NULL;
		} else if (in_chain) {
			in_chain = strcmp(line, "\t}") != 0;
			found = in_chain && strstr(line, "iif") == NULL &&
				strstr(line, "oif") == NULL;
		}
	}
	free(text);
	return found;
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
			find(findings, named || filters_all(rules) ? PROBLEM : ADVICE,
			     json_string(
				     "if its traffic needs those rules, " LEAVE_IT_TO_THE_KERNEL),
			     "port %s: its mesh traffic bypasses the NAT and firewall rules %s",
			     port->name, named ? "that name it" : "of this box");
	}
	nft_ctx_free(nft);
}

static void judge_qdisc(const struct nlmsghdr *message, void *context)
{
	const struct visit *visit = context;
	const struct tcmsg *qdisc = mnl_nlmsg_get_payload(message);
	const struct nlattr *kind = netlink_attributes(message, sizeof(*qdisc)).of[TCA_KIND];
	char name[IF_NAMESIZE];

	/* Those that the kernel gives a new device have no handle. */
	if (qdisc->tcm_handle == 0 || kind == NULL ||
	    (qdisc->tcm_parent != TC_H_ROOT && qdisc->tcm_parent != TC_H_INGRESS) ||
	    if_indextoname(qdisc->tcm_ifindex, name) == NULL)
		return;
	for (unsigned int i = 0; i < visit->config->port_count; i++) {
		const struct port_config *port = &visit->config->ports[i];
		const bool is_edge = port->role == ROLE_EDGE;
		char twin[IF_NAMESIZE];

		name_twin(twin, "braid0", port->name, i);
		if (strcmp(name, port->kind == PORT_INTERFACE ? port->device : twin) != 0)
			continue;
		find(visit->findings, is_edge ? PROBLEM : ADVICE,
		     json_sprintf(
			     is_edge ? LEAVE_IT_TO_THE_KERNEL "; or run `tc qdisc del dev %s %s`, "
							      "and give plans in `subscribers`"
				     : "run `tc qdisc del dev %s %s`, and set the port's rate_mbps",
			     name, qdisc->tcm_parent == TC_H_ROOT ? "root" : "parent ffff:fff1"),
		     "port %s: its mesh traffic bypasses tc, in whole or in part, so the %s qdisc "
		     "on %s does not do its job",
		     port->name, mnl_attr_get_str(kind), name);
	}
}

void doctor_check_bypass(json_t *findings, const struct config *config)
{
	bool has_edge = false;

	for (unsigned int i = 0; i < config->port_count; i++)
		has_edge |= config->ports[i].role == ROLE_EDGE;
	if (has_edge)
		check_netfilter(findings, config);
	netlink_dump(RTM_GETQDISC, sizeof(struct tcmsg), judge_qdisc,
		     &(struct visit){findings, config});
}

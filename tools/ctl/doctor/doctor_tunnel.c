#include "tools/ctl/doctor/doctor_tunnel.h"

#include "common/base/interface.h"
#include "tools/ctl/doctor/findings.h"

#define RP_FILTER_STRICT 1

/* The kernel takes the higher of the two settings. */
static void check_filter(json_t *findings, const struct port_config *port, const char *uplink)
{
	char path[64];

	snprintf(path, sizeof(path), "ipv4/conf/%s/rp_filter", uplink);
	if (MAX(sysctl_get(path), sysctl_get("ipv4/conf/all/rp_filter")) == RP_FILTER_STRICT)
		find(findings, ADVICE, json_sprintf("sysctl net/%s=2", path),
		     "port %s: the strict rp_filter of %s drops a peer's datagrams whenever the "
		     "mesh or another uplink has the better route to it",
		     port->name, uplink);
}

static void check_all_filters(json_t *findings, const struct port_config *port)
{
	struct if_nameindex *all = if_nameindex();

	for (const struct if_nameindex *each = all; all != NULL && each->if_index != 0; each++)
		if (strcmp(each->if_name, "lo") != 0 && strncmp(each->if_name, "braid", 5) != 0)
			check_filter(findings, port, each->if_name);
	if (all != NULL)
		if_freenameindex(all);
}

static bool has_peer(const struct port_config *port, const json_t *tunnels)
{
	const json_t *row;
	size_t i;

	json_array_foreach(tunnels, i, row) {
		const char *name = json_string_value(json_object_get(row, "port"));

		if (name != NULL && strcmp(name, port->name) == 0)
			return true;
	}
	return false;
}

void doctor_check_tunnel(json_t *findings, const struct port_config *port, const json_t *state)
{
	const json_t *tunnels = json_object_get(state, "tunnels");

	if (port->tunnel.via != NULL)
		check_filter(findings, port, port->tunnel.via);
	else
		check_all_filters(findings, port);
	if (port->tunnel.listen != 0 && tunnels != NULL && !has_peer(port, tunnels))
		find(findings, ADVICE,
		     json_sprintf(
			     "check that firewalls let UDP port %u in; if tunnel_stranger rises "
			     "in `braidctl show drops`, compare the keys",
			     port->tunnel.listen),
		     "port %s listens, and no node has dialled it", port->name);
}

#include "dataplane/kernel/routes.h"

#include "common/kernel/martians.h"
#include "dataplane/base/control.h"
#include "dataplane/ip/mesh_prefixes.h"
#include "dataplane/kernel/braid0.h"
#include "dataplane/kernel/mailbox.h"
#include "dataplane/kernel/mirror.h"
#include "dataplane/port/xdp.h"

/* The martians are in it with TARGET_NONE, so that no default route takes them off their link. */
static struct table prefixes = {.limit = PREFIXES_MAX,
				.key_size = sizeof(struct prefix),
				.record_size = sizeof(struct msg_prefix)};
static bool prefixes_changed;
static uint16_t self_id;
static struct mnl_socket *link_news;

void routes_follow_ports(void)
{
	struct iface ifaces[IFACE_COUNT] = {[IFACE_MESH] = {braid0_ifindex(), UINT16_MAX}};

	for (const struct port *port = ports; port < ports + port_count; port++)
		if (!port->is_mesh)
			ifaces[port->index] = (struct iface){
				.ifindex = port->ifindex,
				.mtu = port_is_up(port) ? port->mtu : 0,
				.by_xdp = port->config->kind == PORT_INTERFACE,
				.sees_stripped_tags = xdp_sees_stripped_tags(port),
			};
	mailbox_set_ifaces(ifaces);
}

void routes_set_encryption(enum encryption encryption)
{
	mailbox_set_fails_closed(encryption == ENCRYPTION_REQUIRE);
}

int routes_start(const struct config *config, struct error *error)
{
	struct prefix martian;

	self_id = config->id;
	for (size_t i = 0; martian_prefix(i, &martian); i++) {
		prefixes.limit++;
		table_get(&prefixes, &martian);
	}
	link_news = netlink_open(NETLINK_ROUTE, NETLINK_GROUP(RTNLGRP_LINK) |
							NETLINK_GROUP(RTNLGRP_TC) |
							NETLINK_GROUP(RTNLGRP_IPV4_IFADDR) |
							NETLINK_GROUP(RTNLGRP_IPV6_IFADDR));
	if (link_news == NULL || mailbox_init() < 0)
		return error_set(error, "cannot open netlink: %s", strerror(errno));
	routes_follow_ports();
	routes_set_encryption(config->encryption);
	return mirror_start(self_id, error);
}

void routes_stop(void)
{
	mirror_stop();
}

void routes_set_mesh(const struct msg_prefix *update)
{
	struct msg_prefix *entry = table_get(&prefixes, &update->prefix);

	if (entry == NULL) {
		main_drop(DROP_route_table_full);
		return;
	}
	*entry = *update;
	if (update->target == TARGET_NONE && !is_martian_prefix(&update->prefix))
		table_remove(&prefixes, entry);
	mailbox_set_prefix(update);
	prefixes_changed = true;
}

void routes_set_checked(const struct msg_checked *checked)
{
	mailbox_set_checked(checked);
}

void routes_flush(void)
{
	if (prefixes_changed)
		mesh_prefixes_install(&prefixes, self_id);
	prefixes_changed = false;
	mailbox_flush();
}

int routes_link_news_fd(void)
{
	return mnl_socket_get_fd(link_news);
}

void routes_acknowledge_link_news(void)
{
	netlink_read(link_news, NULL, NULL);
}

void routes_dump(void)
{
	const struct msg_prefix *entry;
	struct msg msg;

	TABLE_FOREACH(entry, &prefixes) {
		msg.prefix = *entry;
		if (entry->target != TARGET_NONE)
			control_send_state(msg_finish(&msg, MSG_PREFIX));
	}
}

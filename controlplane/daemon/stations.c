#include "controlplane/daemon/stations.h"

#include "controlplane/core/neighbor/neighbors.h"
#include "controlplane/radio/station_list.h"

#include <math.h>

/* Each radio is asked this often. A socket can run one dump at a time, so they take turns. */
#define SAMPLE_US (500 * MSEC)

/* The module may be loaded later, with a radio. */
#define FAMILY_RETRY_US (10 * SEC)

static struct mnl_socket *netlink;
static uint16_t family;
static int64_t due_us;
static unsigned int turn;
static struct station_list list;

int stations_fd(void)
{
	return netlink != NULL ? mnl_socket_get_fd(netlink) : -1;
}

void station_apply(struct daemon *daemon, struct hop hop, const struct station *station)
{
	struct msg msg;

	log_debug(radio, "port %s: node %u is heard at %.0f dBm, with a rate of %.1f Mbit/s",
		  daemon_port_name(daemon, hop.tx_port), hop.node, station->signal_dbm,
		  station->rate_bps / 1e6);
	if (!isnan(station->signal_dbm))
		core_signal(daemon->core, daemon->now_us, hop, station->signal_dbm);
	if (!isnan(station->rate_bps)) {
		msg.link_rate = (struct msg_link_rate){hop, station->rate_bps};
		daemon_send(daemon, msg_finish(&msg, MSG_LINK_RATE));
	}
	if (station->counts_frames) {
		msg.link_frames = (struct msg_link_frames){hop, station->sent, station->failed};
		daemon_send(daemon, msg_finish(&msg, MSG_LINK_FRAMES));
	}
}

static void apply_stations(struct daemon *daemon, unsigned int ifindex)
{
	const struct neighbor *neighbor;

	TABLE_FOREACH(neighbor, core_neighbors(daemon->core)) {
		const struct msg_port *port = &daemon->ports[neighbor->hop.tx_port - 1];

		if (port->ifindex == ifindex) {
			struct station hint =
				station_list_hint(&list, &neighbor->mac, port->rate_bps > 0);

			station_apply(daemon, neighbor->hop, &hint);
		}
	}
}

static void take_answer(struct daemon *daemon, const struct nlmsghdr *message)
{
	struct station station;
	unsigned int ifindex;

	if (family == 0) {
		family = nl80211_read_family(message);
		due_us = family != 0 ? daemon->now_us : due_us;
	} else if (nl80211_read_station(message, &station)) {
		station_list_add(&list, &station);
	} else if (nl80211_read_end(message, &ifindex)) {
		if (ifindex != 0 && daemon_is_attached(daemon))
			apply_stations(daemon, ifindex);
		list.count = 0;
	}
}

static void read_answers(struct daemon *daemon)
{
	_Alignas(struct nlmsghdr) char buffer[32768];
	int size;

	while ((size = (int)mnl_socket_recvfrom(netlink, buffer, sizeof(buffer))) > 0)
		for (const struct nlmsghdr *message = (const void *)buffer;
		     mnl_nlmsg_ok(message, size); message = mnl_nlmsg_next(message, &size))
			take_answer(daemon, message);
}

static bool wants_hints(const struct config *config, const struct msg_port *port)
{
	for (unsigned int i = 0; i < config->port_count; i++)
		if (strcmp(config->ports[i].name, port->name) == 0 && !config->ports[i].radio_hints)
			return false;
	return port->is_mesh && port->up;
}

/* An interface that is no radio answers with an error, which costs nothing to ignore. */
static void ask(struct daemon *daemon)
{
	_Alignas(struct nlmsghdr) char buffer[256] = {0};
	unsigned int ports = MAX(daemon->port_count, 1);
	const struct msg_port *port = &daemon->ports[turn++ % ports];
	const struct nlmsghdr *request =
		family == 0 ? nl80211_ask_family(buffer)
			    : nl80211_ask_stations(buffer, family, port->ifindex);

	due_us = daemon->now_us + (family == 0 ? FAMILY_RETRY_US : SAMPLE_US / ports);
	if (netlink == NULL)
		netlink = mnl_socket_open2(NETLINK_GENERIC, SOCK_NONBLOCK | SOCK_CLOEXEC);
	if (netlink != NULL && (family == 0 || wants_hints(daemon->config, port)))
		mnl_socket_sendto(netlink, request, request->nlmsg_len);
}

int64_t stations_run(struct daemon *daemon, bool readable)
{
	if (readable)
		read_answers(daemon);
	if (daemon->now_us >= due_us)
		ask(daemon);
	return due_us;
}

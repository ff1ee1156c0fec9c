#include "dataplane/kernel/braid0.h"

#include "common/base/interface.h"
#include "dataplane/ip/ip.h"
#include "dataplane/stages.h"

#include <fcntl.h>
#include <linux/if_tun.h>
#include <net/if.h>
#include <sys/ioctl.h>
#include <unistd.h>

#define NO_LINK_LOCAL_ADDRESS 1

struct kernel_device {
	int fd;
	char name[IFNAMSIZ];
	struct port *port; /* NULL for braid0 */
};

static struct kernel_device tun;

static int create(struct kernel_device *device, const char *name, short kind, struct error *error)
{
	struct ifreq request = {.ifr_flags = (short)(kind | IFF_NO_PI)};

	snprintf(request.ifr_name, sizeof(request.ifr_name), "%s", name);
	device->fd = open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC);
	if (device->fd < 0 || ioctl(device->fd, TUNSETIFF, &request) < 0)
		return error_set(error,
				 "cannot make a TUN or TAP device (%s): run as root, with the "
				 "tun module loaded",
				 strerror(errno));
	memcpy(device->name, request.ifr_name, sizeof(device->name));
	worker_watch(workers[0], device->fd, device);
	return 0;
}

/* A node that serves hosts is a router, and the slow path is the kernel's forwarding. */
static void enable_forwarding(void)
{
	static const char *const switches[] = {"ipv4/ip_forward", "ipv6/conf/all/forwarding"};

	for (size_t i = 0; i < ARRAY_SIZE(switches); i++) {
		if (sysctl_get(switches[i]) != 0)
			continue;
		if (sysctl_set(switches[i], 1) == 0)
			log_line("switched on net/%s", switches[i]);
		else
			log_line("cannot switch on net/%s: set it with sysctl", switches[i]);
	}
}

int kernel_open(const struct config *config, struct error *error)
{
	bool serves_hosts = config->announce_count > 0;
	char path[64];

	if (create(&tun, "braid%d", IFF_TUN, error) < 0)
		return -1;
	snprintf(path, sizeof(path), "ipv6/conf/%s/addr_gen_mode", tun.name);
	sysctl_set(path, NO_LINK_LOCAL_ADDRESS);
	snprintf(path, sizeof(path), "ipv4/conf/%s/rp_filter", tun.name);
	sysctl_set(path, 0);
	if (interface_raise(tun.name, NULL) < 0)
		return error_set(error, "cannot bring %s up: %s", tun.name, strerror(errno));
	for (unsigned int i = 0; i < config->port_count; i++)
		serves_hosts |= config->ports[i].role == ROLE_EDGE;
	if (serves_hosts)
		enable_forwarding();
	return 0;
}

const char *kernel_name(void)
{
	return tun.name;
}

unsigned int kernel_ifindex(void)
{
	return if_nametoindex(tun.name);
}

int kernel_open_twin(struct port *port, struct error *error)
{
	struct kernel_device *twin = port->twin = xcalloc(1, sizeof(*twin));
	const char *own = port->config->name;
	char name[128];

	snprintf(name, sizeof(name), "%s-%s", tun.name, own);
	if (strlen(name) >= IFNAMSIZ || own[strcspn(own, " /:%")] != '\0')
		snprintf(name, sizeof(name), "%s-%u", tun.name, port->index + 1);
	twin->port = port;
	if (create(twin, name, IFF_TAP, error) < 0)
		return -1;
	if (interface_raise(twin->name, &port->mac) < 0)
		return error_set(error, "cannot bring %s up: %s", twin->name, strerror(errno));
	port->ifindex = if_nametoindex(twin->name);
	return 0;
}

static struct rte_mbuf *read_packet(struct worker *worker, const struct kernel_device *device)
{
	/* A TUN device gives no Ethernet header, so one is made up. */
	size_t skipped = device->port == NULL ? sizeof(struct ethernet) : 0;
	struct rte_mbuf *m = rte_pktmbuf_alloc(packet_pool);
	ssize_t length;

	if (m == NULL) {
		worker->drops[DROP_no_buffer]++;
		return NULL;
	}
	length = read(device->fd, rte_pktmbuf_mtod(m, char *) + skipped, FRAME_MAX - skipped);
	if (length <= 0) {
		rte_pktmbuf_free(m);
		return NULL;
	}
	packet_set_length(m, skipped + length);
	if (device->port == NULL)
		packet_ethernet(m)->type_be = ip_ethertype_be(ip_is_v4(packet_network(m)));
	return m;
}

/* The kernel's own multicast chatter on braid0 is no one's traffic, and no drop. */
static bool is_chatter(const struct rte_mbuf *m)
{
	const struct rte_ipv6_hdr *ip = packet_network(m);

	return !ip_is_v4(ip) && ip->dst_addr[0] == 0xff;
}

unsigned int kernel_input(struct worker *worker, struct kernel_device *device)
{
	struct rte_mbuf *burst[SHORT_BURST], *m;
	unsigned int count = 0, taken = 0;

	for (; taken < SHORT_BURST && (m = read_packet(worker, device)) != NULL; taken++) {
		if (device->port != NULL) {
			packet_tag(m, CLASS_CONTROL, 0);
			output_frame(worker, device->port->index, m);
		} else if (is_chatter(m)) {
			rte_pktmbuf_free(m);
		} else {
			burst[count++] = m;
		}
	}
	routed_input(worker, burst, count);
	return taken;
}

static void write_packet(struct worker *worker, int fd, struct rte_mbuf *m, size_t skipped)
{
	if (write(fd, rte_pktmbuf_mtod(m, char *) + skipped, m->data_len - skipped) < 0)
		worker->drops[DROP_kernel_full]++;
	rte_pktmbuf_free(m);
}

void kernel_output(struct worker *worker, struct rte_mbuf *m)
{
	write_packet(worker, tun.fd, m, sizeof(struct ethernet));
}

void kernel_twin_output(struct worker *worker, const struct port *port, struct rte_mbuf *m)
{
	write_packet(worker, port->twin->fd, m, 0);
}

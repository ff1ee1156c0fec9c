/* Linux, as the data plane sees it: braid0, with the hosts behind it, and the interfaces. */
#include "common/base/interface.h"
#include "common/config/port_fault.h"
#include "common/kernel/netlink.h"
#include "dataplane/kernel/braid0.h"
#include "dataplane/kernel/mirror.h"
#include "dataplane/port/tap_io.h"
#include "dataplane/port/xdp_link.h"
#include "tools/lab/simulator/node/packets.h"

#include <linux/capability.h>
#include <stdarg.h>
#include <sys/syscall.h>
#include <unistd.h>

/* dataplane/main.c */
int main(int argc, char **argv);

int simulated_main(int argc, char **argv)
{
	return main(argc, argv);
}

/* A simulated node has every privilege. */
WRAP(syscall);
long wrap_syscall(long number, ...)
{
	va_list arguments;

	if (number != SYS_capget) {
		errno = ENOSYS;
		return -1;
	}
	va_start(arguments, number);
	(void)va_arg(arguments, struct __user_cap_header_struct *);
	va_arg(arguments, struct __user_cap_data_struct *)->effective = UINT32_MAX;
	va_end(arguments);
	return 0;
}

WRAP(braid0_open);
int wrap_braid0_open(const struct config *config, struct error *error)
{
	worker_watch(&workers[0], inbox_open(&this_machine()->from_hosts), (void *)tap_host());
	return 0;
}

WRAP(braid0_enable_forwarding);
void wrap_braid0_enable_forwarding(const struct config *config)
{
}

WRAP(braid0_refresh);
void wrap_braid0_refresh(void)
{
}

WRAP(tap_read);
struct rte_mbuf *wrap_tap_read(struct worker *worker, const struct tap *tap)
{
	return inbox_read(&this_machine()->from_hosts);
}

WRAP(tap_write);
void wrap_tap_write(struct worker *worker, const struct tap *tap, struct rte_mbuf *m)
{
	this_machine()->deliver(this_machine(), frame_of(m));
}

WRAP(tap_remove_former_twins);
void wrap_tap_remove_former_twins(void)
{
}

WRAP(xdp_links_remove_unclaimed);
void wrap_xdp_links_remove_unclaimed(void)
{
}

WRAP(mirror_start);
int wrap_mirror_start(uint16_t self, struct error *error)
{
	return 0;
}

WRAP(mirror_stop);
void wrap_mirror_stop(void)
{
}

/* Without the mirror, netlink's only use is to hear that an interface has changed. */
WRAP(netlink_open);
struct mnl_socket *wrap_netlink_open(int protocol, unsigned int groups)
{
	this_machine()->link_news = descriptor_create(this_process());
	return (struct mnl_socket *)this_machine()->link_news;
}

WRAP(mnl_socket_get_fd);
int wrap_mnl_socket_get_fd(const struct mnl_socket *socket)
{
	return ((const struct descriptor *)socket)->number;
}

WRAP(netlink_read);
enum netlink_news wrap_netlink_read(struct mnl_socket *socket, netlink_visitor *visit,
				    void *context)
{
	((struct descriptor *)socket)->count = 0;
	return NEWS_NONE;
}

WRAP(interface_query);
bool wrap_interface_query(const char *name, struct interface *interface)
{
	const struct device *device = machine_device(this_machine(), name);

	if (device == NULL)
		return false;
	/* The speed is a veth's, as in the lab. */
	*interface = (struct interface){.index = device->index,
					.ethernet = true,
					.up = true,
					.carrier = device->carrier,
					.mac = device->mac,
					.mtu = device->mtu,
					.rx_queues = 1,
					.tx_queues = 1,
					.speed_bps = UINT64_C(10000000000)};
	return true;
}

WRAP(port_find_fault);
enum port_fault wrap_port_find_fault(const struct config *config, const struct port_config *port,
				     struct error *error)
{
	return PORT_SOUND;
}

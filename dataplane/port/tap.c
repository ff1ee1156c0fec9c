#include "dataplane/port/tap.h"

#include "common/base/interface.h"
#include "common/config/interface_name.h"
#include "dataplane/port/port.h"

#include <fcntl.h>
#include <linux/if_tun.h>
#include <sys/ioctl.h>
#include <unistd.h>

/* Linux 6.2 added them. */
#ifndef TUN_F_USO4
#define TUN_F_USO4 0x20
#define TUN_F_USO6 0x40
#endif

static struct tap host;

/* Makes the device, or attaches to a persistent one. The kernel fills in a %d in the name. */
static int open_device(char name[IFNAMSIZ], short kind)
{
	struct ifreq request = {.ifr_flags = (short)(kind | IFF_NO_PI)};
	int fd = open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC), cause;

	memcpy(request.ifr_name, name, IFNAMSIZ);
	if (fd < 0)
		return -1;
	if (ioctl(fd, TUNSETIFF, &request) == 0) {
		memcpy(name, request.ifr_name, IFNAMSIZ);
		return fd;
	}
	cause = errno;
	close(fd);
	errno = cause;
	return -1;
}

/* Follows a change of name. */
static bool exists(struct tap *tap)
{
	struct ifreq request = {0};

	if (tap->fd_count == 0 || ioctl(tap->fds[0], TUNGETIFF, &request) < 0 ||
	    if_nametoindex(request.ifr_name) == 0)
		return false;
	memcpy(tap->name, request.ifr_name, sizeof(tap->name));
	return true;
}

/* The descriptors keep their numbers, because workers may be using them. */
static int create(struct tap *tap, short kind, unsigned int fd_count, struct error *error)
{
	const unsigned int readers = MIN(fd_count, worker_count);
	int fds[ARRAY_SIZE(tap->fds)];

	/* One without a device is for ever in error, which would keep the worker awake. */
	for (unsigned int i = 0; i < MIN(tap->fd_count, readers); i++)
		worker_unwatch(&workers[i], tap->fds[i]);
	for (unsigned int i = 0; i < fd_count; i++) {
		fds[i] = open_device(tap->name, kind);
		if (fds[i] >= 0)
			continue;
		error_set(error,
			  "cannot make the device %s (%s): run as root, with the tun module loaded "
			  "and the name free",
			  tap->name, strerror(errno));
		while (i > 0)
			close(fds[--i]);
		return -1;
	}
	if (tap->fd_count == 0) {
		memcpy(tap->fds, fds, fd_count * sizeof(*fds));
		tap->fd_count = fd_count;
	} else {
		log_warning(kernel, "%s was removed, and is made again", tap->name);
		for (unsigned int i = 0; i < fd_count; i++) {
			dup3(fds[i], tap->fds[i], O_CLOEXEC);
			close(fds[i]);
		}
	}
	for (unsigned int i = 0; i < readers; i++)
		worker_watch(&workers[i], tap->fds[i], tap);
	return 0;
}

/* For a device that has outlasted its program, and that no other has taken. */
static bool remove_device(char name[IFNAMSIZ], short kind)
{
	const int fd = open_device(name, kind);

	if (fd >= 0) {
		ioctl(fd, TUNSETPERSIST, 0);
		close(fd);
	}
	return fd >= 0;
}

/* The first that is free, or that an earlier data plane has left. One in use has a carrier. */
static void name_host(short kind)
{
	struct interface interface;
	int fd = -1;

	for (int i = 0; fd < 0; i++) {
		snprintf(host.name, sizeof(host.name), "braid%d", i);
		if (!interface_query(host.name, &interface)) {
			/* Another data plane may be about to take it. */
			snprintf(host.name, sizeof(host.name), "%s", "braid%d");
			return;
		}
		if (interface.carrier)
			continue;
		if (remove_device(host.name, (short)(kind ^ IFF_MULTI_QUEUE))) {
			log_warning(kernel,
				    "%s is made again for another number of workers: set its "
				    "qdisc, MTU and addresses again",
				    host.name);
			return;
		}
		fd = open_device(host.name, kind);
	}
	close(fd);
}

/*
 * The kernel moves a flow to the queue that its answers are written to, which would reorder it, and
 * could gather all flows at one worker. So the workers write to one more queue, which is detached.
 */
int tap_refresh_host(struct error *error)
{
	const unsigned int tso = TUN_F_CSUM | TUN_F_TSO4 | TUN_F_TSO6;
	const bool several = worker_count > 1;
	const short kind = IFF_TUN | IFF_VNET_HDR | (several ? IFF_MULTI_QUEUE : 0);

	if (host.fd_count == 0)
		name_host(kind);
	if (exists(&host))
		return 0;
	if (create(&host, kind, worker_count + several, error) < 0)
		return -1;
	if (several)
		ioctl(host.fds[worker_count], TUNSETQUEUE,
		      &(struct ifreq){.ifr_flags = IFF_DETACH_QUEUE});
	if (ioctl(host.fds[0], TUNSETOFFLOAD, tso | TUN_F_USO4 | TUN_F_USO6) < 0)
		ioctl(host.fds[0], TUNSETOFFLOAD, tso);
	return 0;
}

bool tap_host_was_kept(void)
{
	struct ifreq request = {0};

	return ioctl(host.fds[0], TUNGETIFF, &request) == 0 && (request.ifr_flags & IFF_PERSIST);
}

void tap_keep_host(void)
{
	ioctl(host.fds[0], TUNSETPERSIST, 1);
}

const struct tap *tap_host(void)
{
	return &host;
}

static bool needs_twin(const struct port *port)
{
	return port->config->kind == PORT_PCI ||
	       (port->config->kind == PORT_VDEV && !port->is_mesh);
}

int tap_refresh_twin(struct port *port, struct error *error)
{
	struct tap *twin = port->twin;
	struct interface interface;

	if (!needs_twin(port))
		return 0;
	if (twin == NULL) {
		twin = port->twin = xcalloc(1, sizeof(*twin));
		*twin = (struct tap){.port = port};
		name_twin(twin->name, host.name, port->config->name, port->index);
	}
	if (!exists(twin)) {
		if (create(twin, IFF_TAP, 1, error) < 0)
			return -1;
		ioctl(twin->fds[0], TUNSETPERSIST, 1);
		if (!port->is_mesh && port->mtu > HOST_MTU_DEFAULT)
			interface_set_mtu(twin->name, port->mtu);
	}
	/* udev gives a new device an address of its own choice, possibly after we have set ours. */
	if (!interface_query(twin->name, &interface) ||
	    ((!interface.up || !mac_equal(&interface.mac, &port->mac)) &&
	     interface_raise(twin->name, &port->mac) < 0))
		return error_set(error, "cannot bring %s up (%s): run as root", twin->name,
				 strerror(errno));
	port->ifindex = interface.index;
	return 0;
}

void tap_close_twin(struct port *port)
{
	if (port->twin != NULL && port->twin->fd_count > 0)
		close(port->twin->fds[0]);
	free(port->twin);
	port->twin = NULL;
}

static bool is_former_twin(const char *name)
{
	size_t length = strlen(host.name);
	char wanted[IFNAMSIZ];

	for (const struct port *port = ports; port < ports + port_count; port++) {
		name_twin(wanted, host.name, port->config->name, port->index);
		if (needs_twin(port) && strcmp(name, wanted) == 0)
			return false;
	}
	return strncmp(name, host.name, length) == 0 && name[length] == '-';
}

void tap_remove_former_twins(void)
{
	struct if_nameindex *all = if_nameindex();

	for (const struct if_nameindex *each = all; each != NULL && each->if_index != 0; each++) {
		char name[IFNAMSIZ] = "";

		snprintf(name, sizeof(name), "%s", each->if_name);
		if (is_former_twin(name) && remove_device(name, IFF_TAP))
			log_info(kernel, "removed %s, whose port is no longer configured", name);
	}
	if (all != NULL)
		if_freenameindex(all);
}

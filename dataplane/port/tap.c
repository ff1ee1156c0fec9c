#include "dataplane/port/tap.h"

#include "common/base/interface.h"
#include "dataplane/port/port.h"

#include <fcntl.h>
#include <linux/if_tun.h>
#include <sys/ioctl.h>
#include <unistd.h>

static struct tap host = {.fd = -1};

/* Makes the device, or attaches to a persistent one, and completes a name that has a %d. */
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

	if (ioctl(tap->fd, TUNGETIFF, &request) < 0 || if_nametoindex(request.ifr_name) == 0)
		return false;
	memcpy(tap->name, request.ifr_name, sizeof(tap->name));
	return true;
}

/* The descriptor keeps its number, because workers may be using it. */
static int create(struct tap *tap, short kind, struct error *error)
{
	int fd;

	/* One without a device is for ever in error, which would keep the worker awake. */
	worker_unwatch(&workers[0], tap->fd);
	fd = open_device(tap->name, kind);
	if (fd < 0)
		return error_set(error,
				 "cannot make the device %s (%s): run as root, with the tun module "
				 "loaded and the name free",
				 tap->name, strerror(errno));
	if (tap->fd < 0) {
		tap->fd = fd;
	} else {
		log_warning(kernel, "%s was removed, and is made again", tap->name);
		dup3(fd, tap->fd, O_CLOEXEC);
		close(fd);
	}
	worker_watch(&workers[0], tap->fd, tap);
	return 0;
}

int tap_refresh_host(struct error *error)
{
	if (host.fd < 0)
		snprintf(host.name, sizeof(host.name), "braid%%d");
	return exists(&host) ? 0 : create(&host, IFF_TUN, error);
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

static void name_twin(const struct port *port, char name[IFNAMSIZ])
{
	const char *own = port->config->name;

	if (snprintf(name, IFNAMSIZ, "%s-%s", host.name, own) >= IFNAMSIZ ||
	    own[strcspn(own, " /:%")] != '\0')
		snprintf(name, IFNAMSIZ, "%s-%u", host.name, port->index + 1);
}

int tap_refresh_twin(struct port *port, struct error *error)
{
	struct tap *twin = port->twin;
	struct interface interface;

	if (!needs_twin(port))
		return 0;
	if (twin == NULL) {
		twin = port->twin = xcalloc(1, sizeof(*twin));
		*twin = (struct tap){.fd = -1, .port = port};
		name_twin(port, twin->name);
	}
	if (!exists(twin)) {
		if (create(twin, IFF_TAP, error) < 0)
			return -1;
		ioctl(twin->fd, TUNSETPERSIST, 1);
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

static bool is_former_twin(const char *name)
{
	size_t length = strlen(host.name);
	char wanted[IFNAMSIZ];

	for (const struct port *port = ports; port < ports + port_count; port++) {
		name_twin(port, wanted);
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
		int fd;

		snprintf(name, sizeof(name), "%s", each->if_name);
		fd = is_former_twin(name) ? open_device(name, IFF_TAP) : -1;
		if (fd < 0)
			continue;
		ioctl(fd, TUNSETPERSIST, 0);
		close(fd);
		log_info(kernel, "removed %s, whose port is no longer configured", name);
	}
	if (all != NULL)
		if_freenameindex(all);
}

/* A TUN device has no Ethernet header. */
static size_t skipped_bytes(const struct tap *tap)
{
	return tap == &host ? sizeof(struct ethernet) : 0;
}

struct rte_mbuf *tap_read(struct worker *worker, const struct tap *tap)
{
	const size_t skipped = skipped_bytes(tap);
	struct rte_mbuf *m = rte_pktmbuf_alloc(packet_pool);
	ssize_t length;

	if (m == NULL) {
		COUNT(worker->drops[DROP_no_buffer], 1);
		return NULL;
	}
	length = read(tap->fd, rte_pktmbuf_mtod(m, char *) + skipped, FRAME_MAX - skipped);
	if (length <= 0) {
		rte_pktmbuf_free(m);
		return NULL;
	}
	packet_set_length(m, skipped + length);
	return m;
}

void tap_write(struct worker *worker, const struct tap *tap, struct rte_mbuf *m)
{
	const size_t skipped = skipped_bytes(tap);

	if (write(tap->fd, rte_pktmbuf_mtod(m, char *) + skipped, m->data_len - skipped) < 0)
		COUNT(worker->drops[DROP_kernel_full], 1);
	rte_pktmbuf_free(m);
}

#include "dataplane/port/tap.h"

#include "common/base/interface.h"
#include "dataplane/port/port.h"

#include <fcntl.h>
#include <linux/if_tun.h>
#include <sys/ioctl.h>
#include <unistd.h>

static struct tap host;

static int create(struct tap *tap, const char *name, short kind, struct error *error)
{
	struct ifreq request = {.ifr_flags = (short)(kind | IFF_NO_PI)};

	snprintf(request.ifr_name, sizeof(request.ifr_name), "%s", name);
	tap->fd = open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC);
	if (tap->fd < 0 || ioctl(tap->fd, TUNSETIFF, &request) < 0)
		return error_set(error,
				 "cannot make a TUN or TAP device (%s): run as root, with the "
				 "tun module loaded",
				 strerror(errno));
	memcpy(tap->name, request.ifr_name, sizeof(tap->name));
	worker_watch(&workers[0], tap->fd, tap);
	return 0;
}

int tap_open_host(struct error *error)
{
	return create(&host, "braid%d", IFF_TUN, error);
}

const struct tap *tap_host(void)
{
	return &host;
}

int tap_open_twin(struct port *port, struct error *error)
{
	struct tap *twin = port->twin = xcalloc(1, sizeof(*twin));
	const char *own = port->config->name;
	char name[128];

	snprintf(name, sizeof(name), "%s-%s", host.name, own);
	if (strlen(name) >= IFNAMSIZ || own[strcspn(own, " /:%")] != '\0')
		snprintf(name, sizeof(name), "%s-%u", host.name, port->index + 1);
	twin->port = port;
	if (create(twin, name, IFF_TAP, error) < 0)
		return -1;
	if (interface_raise(twin->name, &port->mac) < 0)
		return error_set(error, "cannot bring %s up: %s", twin->name, strerror(errno));
	port->ifindex = if_nametoindex(twin->name);
	return 0;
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
		worker->drops[DROP_no_buffer]++;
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
		worker->drops[DROP_kernel_full]++;
	rte_pktmbuf_free(m);
}

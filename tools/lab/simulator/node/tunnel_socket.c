/* A tunnel's UDP socket. A datagram crosses a link as a frame of the size that IPv4 would give. */
#include "dataplane/tunnel/bypass.h"
#include "dataplane/tunnel/socket.h"
#include "tools/lab/simulator/node/wrap.h"

#include <errno.h>

struct udp_end {
	struct in_addr address;
	uint16_t port_be;
} __attribute__((packed));

struct datagram {
	struct udp_end destination, source;
	uint8_t other_headers[sizeof(uint16_t) + UDP_IPV4_OVERHEAD];
	uint8_t data[];
} __attribute__((packed));

_Static_assert(sizeof(struct udp_end) == sizeof(struct mac), "a device's address holds one");

static struct device *device_of(const struct udp_socket *udp)
{
	struct device *device = this_machine()->devices;

	while (device->inbox.readable == NULL ||
	       device->inbox.readable != descriptor_find(this_process(), udp->fd))
		device = device->next;
	return device;
}

WRAP(udp_socket_open);
int wrap_udp_socket_open(struct udp_socket *udp, uint16_t port, const char *via)
{
	struct device *device = machine_device(this_machine(), via != NULL ? via : "hub");

	if (device == NULL) {
		errno = ENODEV;
		return -1;
	}
	*udp = (struct udp_socket){inbox_open(&device->inbox), AF_INET6,
				   ((const struct udp_end *)&device->mac)->port_be, port != 0};
	return 0;
}

/* No NAT keeps a stale flow here, and a device has one port. */
WRAP(udp_socket_renew);
int wrap_udp_socket_renew(struct udp_socket *udp, const char *via)
{
	return -1;
}

WRAP(udp_socket_close);
void wrap_udp_socket_close(struct udp_socket *udp)
{
	device_of(udp)->inbox.readable = NULL;
	udp->fd = -1;
}

WRAP(udp_socket_receive);
unsigned int wrap_udp_socket_receive(const struct udp_socket *udp, struct run *runs)
{
	struct device *device = device_of(udp);
	unsigned int count = 0;

	for (struct frame *frame;
	     count < SOCKET_BATCH && (frame = inbox_take(&device->inbox)) != NULL; count++) {
		const struct datagram *datagram = (const void *)frame->bytes;
		struct run *run = &runs[count];

		run->path =
			(struct tunnel_path){.remote = address_from_v4(datagram->source.address),
					     .port_be = datagram->source.port_be,
					     .ifindex = device->index};
		run->size = run->datagram_size = frame->length - sizeof(*datagram);
		memcpy(run->data, datagram->data, run->size);
		frame_destroy(frame);
	}
	return count;
}

static void send_datagram(struct device *device, const struct tunnel_path *path, const void *data,
			  size_t size)
{
	struct frame *frame = frame_create(NULL, sizeof(struct datagram) + size);
	struct datagram *datagram = (void *)frame->bytes;

	*datagram = (struct datagram){{{path->remote.s6_addr32[3]}, path->port_be}};
	memcpy(&datagram->source, &device->mac, sizeof(device->mac));
	memcpy(datagram->data, data, size);
	device_send(device, frame);
}

WRAP(udp_socket_send);
int wrap_udp_socket_send(const struct udp_socket *udp, const struct run *runs, unsigned int count)
{
	struct device *device = device_of(udp);

	for (const struct run *run = runs; run < runs + count; run++)
		for (size_t at = 0; at < run->size; at += run->datagram_size)
			send_datagram(device, &run->path, run->data + at,
				      MIN(run->datagram_size, run->size - at));
	return (int)count;
}

WRAP(udp_socket_backlog);
struct udp_backlog wrap_udp_socket_backlog(const struct udp_socket *udp)
{
	const struct inbox *inbox = &device_of(udp)->inbox;

	return (struct udp_backlog){inbox_fill_percent(inbox), inbox->missed};
}

/* No route of the mesh catches a datagram here. */
WRAP(bypass_mesh);
bool wrap_bypass_mesh(struct tunnel_path *path)
{
	return true;
}

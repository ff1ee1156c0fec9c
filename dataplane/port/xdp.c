#include "dataplane/port/xdp.h"

#include "dataplane/port/xdp_link.h"
#include "dataplane/port/xdp_maps.h"
#include "dataplane/port/xsk_queue.h"
#include "xdp_object.h"
#include "xdp_tags_object.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <linux/if_link.h>
#include <unistd.h>

/* BPF_F_XDP_DEV_BOUND_ONLY, which the headers of Linux 6.1 lack. */
#define BOUND_TO_DEVICE (1U << 6)

struct xdp_program {
	struct bpf_object *object;
	int link;
};

static int routes_fd = -1, fast_paths_fd = -1;
static bool reads_tags[PORTS_MAX];

static int share_map(struct bpf_object *object, const char *name, int fd)
{
	return fd >= 0 ? bpf_map__reuse_fd(bpf_object__find_map_by_name(object, name), fd) : 0;
}

static struct bpf_object *open_object(const struct port *port)
{
	struct bpf_object *object;

	if (!reads_tags[port->index])
		return bpf_object__open_mem(xdp_object, xdp_object_len, NULL);
	object = bpf_object__open_mem(xdp_tags_object, xdp_tags_object_len, NULL);
	if (object != NULL) {
		struct bpf_program *code = bpf_object__next_program(object, NULL);

		bpf_program__set_ifindex(code, port->ifindex);
		bpf_program__set_flags(code, BOUND_TO_DEVICE);
	}
	return object;
}

static int load(struct xdp_program *program, const struct port *port)
{
	struct xdp_settings settings = {
		.is_edge = !port->is_mesh,
		.udp = port->udp,
		.ethertype_be = htobe16(WIRE_ETHERTYPE),
		.udp_port_be = htobe16(WIRE_UDP_PORT),
		.frame_max =
			port->is_mesh ? MIN(packet_frame_max, xsk_queue_frame_max()) : FRAME_MAX,
		.iface = port->index,
	};
	int code;

	memcpy(settings.mac, &port->mac, sizeof(settings.mac));
	program->object = open_object(port);
	if (program->object == NULL)
		return -errno;
	code = share_map(program->object, "routes", routes_fd);
	if (code == 0)
		code = share_map(program->object, "fast_paths", fast_paths_fd);
	if (code == 0)
		code = bpf_object__load(program->object);
	if (code == 0)
		code = bpf_map_update_elem(
			bpf_object__find_map_fd_by_name(program->object, "settings"),
			&(uint32_t){0}, &settings, BPF_ANY);
	return code;
}

/* Where the driver has XDP of its own, `xdp off` leaves such a one, and reports no error. */
static bool has_generic_program(const struct port *port)
{
	uint32_t id = 0;

	bpf_xdp_query_id((int)port->ifindex, XDP_FLAGS_SKB_MODE, &id);
	return id != 0;
}

static struct xdp_program *try_attach(const struct port *port, uint32_t modes, struct error *error)
{
	struct xdp_program *program = xcalloc(1, sizeof(*program));
	const char *name = port->config->device;

	program->link = load(program, port);
	if (program->link == 0)
		program->link = xdp_link_open(
			port->ifindex,
			bpf_program__fd(bpf_object__next_program(program->object, NULL)), modes);
	if (program->link >= 0)
		return program;
	if (program->link == -EBUSY || program->link == -EEXIST)
		error_set(error,
			  "%s, or an interface on top of it, already has an XDP program: stop its "
			  "owner, or run `ip link set %s %s off`",
			  name, name, has_generic_program(port) ? "xdpgeneric" : "xdp");
	else
		error_set(error, "cannot load XDP on %s (%s): run as root, on Linux 5.11 or later",
			  name, strerror(-program->link));
	xdp_release(program);
	return NULL;
}

struct xdp_program *xdp_attach(const struct port *port, bool try_native, struct error *error)
{
	const uint32_t modes = XDP_FLAGS_SKB_MODE | (try_native ? XDP_FLAGS_DRV_MODE : 0);
	struct xdp_program *program = NULL;

	reads_tags[port->index] = !port->is_mesh && try_native;
	if (reads_tags[port->index])
		program = try_attach(port, XDP_FLAGS_DRV_MODE, &(struct error){""});
	reads_tags[port->index] = program != NULL;
	return program != NULL ? program : try_attach(port, modes, error);
}

bool xdp_sees_stripped_tags(const struct port *port)
{
	return reads_tags[port->index];
}

void xdp_detach(struct xdp_program *program)
{
	xdp_link_remove(program->link);
	program->link = -1;
}

void xdp_release(struct xdp_program *program)
{
	if (program->link >= 0)
		close(program->link);
	bpf_object__close(program->object);
	free(program);
}

unsigned int xdp_ifindex(const struct xdp_program *program)
{
	return xdp_link_ifindex(program->link);
}

bool xdp_is_native(const struct xdp_program *program)
{
	return xdp_link_mode(program->link) == XDP_FLAGS_DRV_MODE;
}

int xdp_add_socket(struct xdp_program *program, unsigned int queue, int fd)
{
	return bpf_map_update_elem(bpf_object__find_map_fd_by_name(program->object, "xsks_map"),
				   &queue, &fd, BPF_ANY);
}

int xdp_routes_init(const struct config *config, struct error *error)
{
	struct bpf_map_create_opts options = {.sz = sizeof(options),
					      .map_flags = BPF_F_NO_PREALLOC};
	bool needed = false;

	libbpf_set_print(NULL);
	for (unsigned int i = 0; i < config->port_count; i++)
		needed |= config->ports[i].role == ROLE_EDGE &&
			  config->ports[i].kind == PORT_INTERFACE;
	if (!needed || routes_fd >= 0)
		return 0;
	STORE(routes_fd,
	      bpf_map_create(BPF_MAP_TYPE_LPM_TRIE, "routes", sizeof(struct xdp_route_key),
			     sizeof(uint32_t), XDP_ROUTES_MAX, &options));
	STORE(fast_paths_fd, bpf_map_create(BPF_MAP_TYPE_HASH, "fast_paths", 1,
					    sizeof(struct fast_path), 2, &options));
	if (routes_fd < 0 || fast_paths_fd < 0)
		return error_set(error, "cannot use BPF (%s): run as root", strerror(errno));
	return 0;
}

bool xdp_has_routes(void)
{
	return LOAD(routes_fd) >= 0;
}

static struct xdp_route_key key_of(const struct prefix *prefix)
{
	struct xdp_route_key key = {.bits = 8 + prefix->length, .family = prefix->family};

	memcpy(key.address, prefix->address, sizeof(key.address));
	return key;
}

bool xdp_route_set(const struct prefix *prefix, uint32_t next_hop)
{
	struct xdp_route_key key = key_of(prefix);

	return LOAD(routes_fd) < 0 || bpf_map_update_elem(routes_fd, &key, &next_hop, BPF_ANY) == 0;
}

void xdp_route_remove(const struct prefix *prefix)
{
	struct xdp_route_key key = key_of(prefix);

	if (LOAD(routes_fd) >= 0)
		bpf_map_delete_elem(routes_fd, &key);
}

void xdp_set_fast_path(bool v4, const struct fast_path *path)
{
	const uint8_t family = v4 ? 4 : 6;

	/* Without an entry the program leaves everything to the kernel. */
	if (LOAD(fast_paths_fd) >= 0 &&
	    bpf_map_update_elem(fast_paths_fd, &family, path, BPF_ANY) != 0)
		bpf_map_delete_elem(fast_paths_fd, &family);
}

#include "dataplane/port/xdp.h"

#include "dataplane/port/xdp_maps.h"
#include "xdp_object.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <linux/if_link.h>
#include <unistd.h>

struct xdp_program {
	struct bpf_object *object;
	int link;
	bool native;
};

static int routes_fd = -1;

static int load(struct xdp_program *program, const struct port *port)
{
	struct xdp_settings settings = {
		.is_edge = !port->is_mesh,
		.udp = port->udp,
		.ethertype_be = htobe16(WIRE_ETHERTYPE),
		.udp_port_be = htobe16(WIRE_UDP_PORT),
		.frame_max = FRAME_MAX,
	};
	int code = 0;

	memcpy(settings.mac, &port->mac, sizeof(settings.mac));
	program->object = bpf_object__open_mem(xdp_object, xdp_object_len, NULL);
	if (program->object == NULL)
		return -errno;
	if (routes_fd >= 0)
		code = bpf_map__reuse_fd(bpf_object__find_map_by_name(program->object, "routes"),
					 routes_fd);
	if (code == 0)
		code = bpf_object__load(program->object);
	if (code == 0)
		code = bpf_map_update_elem(
			bpf_object__find_map_fd_by_name(program->object, "settings"),
			&(uint32_t){0}, &settings, BPF_ANY);
	return code;
}

static int attach(const struct xdp_program *program, unsigned int ifindex, uint32_t mode)
{
	struct bpf_link_create_opts options = {.sz = sizeof(options), .flags = mode};

	return bpf_link_create(bpf_program__fd(bpf_object__next_program(program->object, NULL)),
			       (int)ifindex, BPF_XDP, &options);
}

struct xdp_program *xdp_attach(const struct port *port, struct error *error)
{
	struct xdp_program *program = xcalloc(1, sizeof(*program));
	const char *name = port->config->device;

	program->link = load(program, port);
	if (program->link == 0) {
		program->link = attach(program, port->ifindex, XDP_FLAGS_DRV_MODE);
		program->native = program->link >= 0;
		if (!program->native)
			program->link = attach(program, port->ifindex, XDP_FLAGS_SKB_MODE);
	}
	if (program->link >= 0)
		return program;
	if (program->link == -EBUSY || program->link == -EEXIST)
		error_set(error,
			  "%s already has an XDP program: stop its owner, or run "
			  "`ip link set %s xdp off`",
			  name, name);
	else
		error_set(error, "cannot load XDP on %s (%s): run as root, on Linux 5.11 or later",
			  name, strerror(-program->link));
	xdp_detach(program);
	return NULL;
}

void xdp_detach(struct xdp_program *program)
{
	if (program->link >= 0)
		close(program->link);
	bpf_object__close(program->object);
	free(program);
}

bool xdp_is_native(const struct xdp_program *program)
{
	return program->native;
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
	if (!needed)
		return 0;
	routes_fd = bpf_map_create(BPF_MAP_TYPE_LPM_TRIE, "routes", sizeof(struct xdp_route_key), 1,
				   XDP_ROUTES_MAX, &options);
	if (routes_fd < 0)
		return error_set(error, "cannot use BPF (%s): run as root", strerror(-routes_fd));
	return 0;
}

static struct xdp_route_key key_of(const struct prefix *prefix)
{
	struct xdp_route_key key = {.bits = 8 + prefix->length, .family = prefix->family};

	memcpy(key.address, prefix->address, sizeof(key.address));
	return key;
}

bool xdp_route_set(const struct prefix *prefix, bool to_mesh)
{
	struct xdp_route_key key = key_of(prefix);

	return routes_fd < 0 || bpf_map_update_elem(routes_fd, &key, &to_mesh, BPF_ANY) == 0;
}

void xdp_route_remove(const struct prefix *prefix)
{
	struct xdp_route_key key = key_of(prefix);

	if (routes_fd >= 0)
		bpf_map_delete_elem(routes_fd, &key);
}
